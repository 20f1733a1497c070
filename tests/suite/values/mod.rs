//! Decimals, durations, dates, times, and the functions that came with them.

mod chance;
mod errors;
mod indexes;
mod order;
mod scripts;

use fastrand::Rng;
use metarete::{Date, Decimal, Duration, Error, Time, Value, Workspace};

const DAY: i64 = 86_400_000_000;
const FIRST_DAY: i64 = -719_162;
const LAST_DAY: i64 = 2_932_896;

/// The value of an expression, or its error.
fn evaluate(expression: &str) -> Result<Value, Error> {
    let mut workspace = Workspace::new();
    workspace.apply(&*format!(
        "Do(Add(Vertex(Name=result, is=Eval({expression}))))"
    ))?;
    Ok(workspace.attribute("result", "is").unwrap())
}

/// An integer of any size up to so many bits, with either sign.
fn magnitude(bits: u32, random: &mut Rng) -> i128 {
    random.i128(..) >> (127 - random.u32(..=bits))
}

/// Any decimal, duration, date or time, small and large.
pub fn typed(random: &mut Rng) -> Value {
    match random.u8(..4) {
        0 => {
            let places = random.choice([0, 1, 2, 9, 28, 100]).unwrap();
            Decimal::new(magnitude(93, random), places).unwrap().into()
        }
        1 => Duration::from_micros(magnitude(63, random) as i64).into(),
        2 => {
            let days = [FIRST_DAY, LAST_DAY, random.i64(FIRST_DAY..=LAST_DAY)];
            Date::from_unix_days(random.choice(days).unwrap())
                .unwrap()
                .into()
        }
        _ => {
            let (first, last) = (FIRST_DAY * DAY, (LAST_DAY + 1) * DAY - 1);
            let any = random.i64(first..=last);
            let micros = [
                first,
                last,
                any,
                any / DAY * DAY,
                magnitude(50, random) as i64,
            ];
            Time::from_unix_micros(random.choice(micros).unwrap())
                .unwrap()
                .into()
        }
    }
}
