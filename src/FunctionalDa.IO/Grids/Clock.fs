namespace FunctionalDa.IO

open System
open System.Globalization
open System.Text.RegularExpressions

/// The calendars of the CF conventions.
type internal Calendar =
    /// Julian until October 1582, and Gregorian since.
    | Standard
    | Gregorian
    | Julian
    | EqualYears of days: int

module internal Calendar =
    let ofName (name: string) : Calendar option =
        match name.ToLowerInvariant() with
        | ""
        | "standard"
        | "gregorian" -> Some Standard
        | "proleptic_gregorian" -> Some Gregorian
        | "julian" -> Some Julian
        | "noleap"
        | "no_leap"
        | "365_day" -> Some(EqualYears 365)
        | "all_leap"
        | "366_day" -> Some(EqualYears 366)
        | "360_day" -> Some(EqualYears 360)
        | _ -> None

    /// Days from an origin that the real calendars share. Years begin in March, so that a leap day comes last.
    let private dayNumber (calendar: Calendar) (year: int, month: int, day: int) : float =
        let y, m = if month < 3 then float (year - 1), month + 9 else float year, month - 3
        let inYear = float ((153 * m + 2) / 5 + day)
        let julian = 365.0 * y + floor (y / 4.0) + inYear
        match calendar with
        | EqualYears 360 -> 360.0 * y + float (30 * m + day)
        | EqualYears days -> float days * y + inYear
        | Julian -> julian
        | Standard when (year, month, day) < (1582, 10, 15) -> julian
        | _ -> julian - floor (y / 100.0) + floor (y / 400.0) + 2.0

    /// Seconds from 1970-01-01 in the calendar.
    let private instant (calendar: Calendar) (date: int * int * int) (seconds: float) : float =
        let origin = dayNumber (if calendar = Julian then Gregorian else calendar) (1970, 1, 1)
        86400.0 * (dayNumber calendar date - origin) + seconds

    let ofDate (calendar: Calendar) (date: DateTime) : float =
        instant calendar (date.Year, date.Month, date.Day) date.TimeOfDay.TotalSeconds

    let private yearFirst =
        Regex(
            "^([0-9]{1,4})-([0-9]{1,2})-([0-9]{1,2})(?:[ T_]+([0-9]{1,2})(?::([0-9]{1,2})(?::([0-9]{1,2}(?:\\.[0-9]*)?))?)?)?"
            + " *(?:Z|UTC|GMT|([-+ ])([0-9]{1,2}):?([0-9]{2})?)?$"
        )

    /// The instant of a date with the year first, which need not exist in our own calendar; NaN for other text.
    let read (calendar: Calendar) (text: string) : float =
        let found = yearFirst.Match(text.Trim())
        let part (k: int) =
            if found.Groups[k].Success then
                Double.Parse(found.Groups[k].Value, CultureInfo.InvariantCulture)
            else
                0.0
        if found.Success && part 2 >= 1.0 && part 2 <= 12.0 && part 3 >= 1.0 && part 3 <= 31.0 then
            let zone = (if found.Groups[7].Value = "-" then -60.0 else 60.0) * (60.0 * part 8 + part 9)
            instant
                calendar
                (int (part 1), int (part 2), int (part 3))
                (3600.0 * part 4 + 60.0 * part 5 + part 6 - zone)
        else
            nan

/// The time of a member's file, or its several times.
type internal Clock =
    {
        Name: string
        /// The dimension that the times run along; empty for a scalar.
        Dimension: string
        Values: float[]
        Units: string
        /// The length of the unit in seconds; NaN if it is not known.
        Unit: float
        /// The instant of the value 0; NaN if the times are not dates.
        Epoch: float
        Calendar: Calendar
        /// How far apart two values of this size may be by rounding alone.
        Rounding: float
        /// The first time, for messages.
        Text: string
    }

    member this.IsDated: bool = not (Double.IsNaN this.Epoch)

    /// Seconds from the origin of dates if the clock has dates, and in its own unit if that is not known.
    member this.Instant(value: float) : float =
        if Double.IsNaN this.Unit then
            value
        else
            this.Unit * value + (if this.IsDated then this.Epoch else 0.0)

    /// How far from one of its instants another still counts as the same, given a window in seconds.
    member this.Reach(window: float) : float =
        if Double.IsNaN this.Unit then
            this.Rounding
        else
            window + this.Unit * this.Rounding + (if this.IsDated then 0.5 else 0.0)

module internal Clock =
    let ofNumbers
        (name: string)
        (dimension: string)
        (units: string, calendar: string)
        (isSingle: bool)
        (values: float[])
        : Clock =
        let parts = Regex.Split(units, " +since +", RegexOptions.IgnoreCase)
        let unit, known = Units.seconds parts[0], Calendar.ofName calendar
        let isDated = parts.Length = 2 && known.IsSome && not (Double.IsNaN unit)
        { Name = name
          Dimension = dimension
          Values = values
          Units = units
          Unit = unit
          Epoch = if isDated then Calendar.read known.Value parts[1] else nan
          Calendar = defaultArg known Standard
          Rounding = (if isSingle then 1.2e-7 else 1e-12) * (values |> Array.map abs |> Array.max)
          Text = $"{Numbers.format values[0]} {units}".Trim() }

    /// From dates in characters, as WRF and MPAS write them.
    let ofDates (name: string) (dimension: string) (dates: string[]) : Clock =
        let instants = dates |> Array.map (Calendar.read Gregorian)
        let units = "seconds since 1970-01-01", "proleptic_gregorian"
        { ofNumbers name dimension units false instants with Text = dates[0].Trim() }
