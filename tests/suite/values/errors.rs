//! Bad values are refused at their place, with their cause.

use super::evaluate;
use metarete::Workspace;

#[test]
fn what_the_text_shows_is_refused_at_load() {
    let long = format!("matches(\"a\", \"{}\")", "a".repeat(70_000));
    let cases = [
        ("@2026-02-30", "is not a date"),
        ("@2026-13-01T10:00Z", "is not a time"),
        ("@2026-01-01T25:00Z", "is not a time"),
        ("@0000-01-01", "from 1 to 9999"),
        ("5m", "5min"),
        ("30min1h", "the largest first"),
        ("0.5us", "to the microsecond"),
        ("999999999999d", "292,000 years"),
        ("12345678901234567890123456789dec", "at most 28 digits"),
        (r#"matches("a", "(")"#, "invalid: unclosed group"),
        (r#"matches("a", `(a)\1`)"#, "backreferences"),
        (r#"captures("a", `(\w{1000}){1000}`)"#, "too large"),
        (&long, "longer than 65536 bytes"),
        (
            r#"hour(@2026-01-01T10:00Z, "Europe/Atlantis")"#,
            "is not a time zone",
        ),
        (
            r#"format(@2026-01-01, "%d", "../../etc/passwd")"#,
            "is not a time zone",
        ),
        ("random()", "a draw needs keys"),
    ];
    for (expression, cause) in cases {
        let text = format!(
            "Agent(Name=a, Rule(Condition(Vertex()), Action(Print(Eval(\n{expression})))))"
        );
        let error = Workspace::new().load_text(&text).unwrap_err().to_string();
        assert!(
            error.contains(cause) && error.contains(":2:"),
            "{cause}: {error}"
        );
    }
}

#[test]
fn the_rest_fails_when_it_is_computed() {
    let cases = [
        (
            "9999999999999999999999999999dec + 1",
            "more than the 28 digits",
        ),
        ("decimal(1e40)", "28 digits"),
        ("round(9999999999999999999999999999dec, 2)", "28 digits"),
        ("1dec % 0", "division by zero"),
        ("@9999-12-31 + 1d", "years 1 to 9999"),
        ("@2026-01-01 + 1h", "only whole days"),
        (
            "@2026-01-01 - @2026-01-01T00:00Z",
            "does not take a date and a time",
        ),
        ("@2026-01-01 < \"2026-01-02\"", "date"),
        ("1h + 1", "does not take"),
        ("1h * 1e300", "too long"),
        (r#"duration("P1M")"#, "no fixed length"),
        (r#"date("31.02.2026", "%d.%m.%Y")"#, "is not a date like"),
        ("time(1e18)", "is no time"),
        (
            "add_months(@2026-01-01, 9223372036854775807)",
            "years 1 to 9999",
        ),
        (
            r#"hour(@2026-01-01T10:00Z, "Mars/" + "Olympus")"#,
            "is not a time zone",
        ),
        (r#"matches("a", "(" + "a")"#, "unclosed group"),
        ("random_int(2, 1, 0)", "no integer from 2 to 1"),
        ("is_odd(3dec)", "is_odd"),
    ];
    for (expression, cause) in cases {
        let error = evaluate(expression).unwrap_err().to_string();
        assert!(
            error.contains(cause) && error.contains(":1:"),
            "{cause}: {error}"
        );
    }
}

/// A backtracking search would take longer than anyone could wait.
#[test]
fn a_search_ends_whatever_the_pattern() {
    let found = evaluate(&format!(r#"matches("{}!", "^(a+)+$")"#, "a".repeat(10_000)));
    assert_eq!(found.unwrap(), false.into());
}
