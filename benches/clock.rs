//! What a move of the clock costs beside many timers, and what an evaluation costs beside much data.
//!
//! `cargo bench --bench clock` measures both; `-- timers` or `-- evaluations` only one.

use metarete::{Duration, Record, Workspace};
use std::error::Error;
use std::time::Instant;

type Outcome<T> = Result<T, Box<dyn Error>>;

const SIZES: [u32; 2] = [1000, 1_000_000];

fn megabytes() -> f64 {
    memory_stats::memory_stats().map_or(f64::NAN, |stats| stats.physical_mem as f64 / 1e6)
}

fn settled(text: &str) -> Outcome<Workspace> {
    let mut workspace = Workspace::new();
    workspace.load_text(text)?;
    workspace.settle().check()?;
    Ok(workspace)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The median of the microseconds that a move takes, and that it takes when one timer falls due.
fn time_moves(rule: &str, waiting: u32) -> Outcome<[f64; 2]> {
    const MOVES: u32 = 900;
    // The first timers start one a second, so that they fall due one by one. The rest start together.
    let add = |from: u32, to: u32| {
        format!(
            "Do(Condition($n = Each(range({from}, {to}))), Add(Vertex(Name=$n, at=Eval(now()))))"
        )
    };
    let first: String = (0..MOVES)
        .map(|n| add(n, n + 1) + " Advance(1s) ")
        .collect();
    let mut workspace = settled(&format!(
        "Agent(Name=a, {rule}) {first} {}",
        add(MOVES, waiting)
    ))?;
    workspace.advance("2699s".parse::<Duration>()?).check()?;
    let half: Duration = "500ms".parse()?;
    let mut times = [Vec::new(), Vec::new()];
    for step in 0..2 * MOVES as usize {
        let began = Instant::now();
        let report = workspace.advance(half);
        times[step % 2].push(began.elapsed().as_secs_f64() * 1e6);
        assert_eq!(report.firings, step as u64 % 2);
    }
    Ok(times.map(median))
}

fn timers() -> Outcome<()> {
    let rules = [
        (
            "For",
            "Rule(For(1h), Condition($v = Vertex(at=_)), Action(Set($v, late=true)))",
        ),
        (
            "Every",
            "Rule(Every(1h), Condition($v = Vertex(at=_)), Action(Set($v, late=true)))",
        ),
        (
            "After",
            "Rule(Condition($v = Vertex(at=$t), After($t + 1h)), Action(Set($v, late=true)))",
        ),
        (
            "Before, in a Count",
            "Rule(Condition($n = Count(Vertex(at=$t), Before($t + 1h))), Action(Print($n)))",
        ),
    ];
    for (name, rule) in rules {
        for waiting in SIZES {
            let [idle, due] = time_moves(rule, waiting)?;
            println!(
                "{name:20}{waiting:8} waiting: {idle:5.2} µs with nothing due, {due:5.2} µs with one"
            );
        }
    }
    Ok(())
}

const PRICING: &str = r#"Agent(Name=pricing,
  Rule(Name=line,
    Condition($line = Vertex(_field=lines, sku=$sku, qty=$qty), Vertex(product=$sku, price=$price)),
    Action(Derive(Set($line, amount=Eval($price * $qty))))),
  Rule(Name=total,
    Condition($order = Vertex(_field=order), $net = Sum($amount, $order = Vertex(Vertex(_field=lines, amount=$amount)))),
    Action(Derive(Set($order, net=$net, total=Eval(round($net * 1.19dec, 2)))))),
  Rule(Name=large,
    Condition($order = Vertex(_field=order, id=$id, total=$total), Test($total > 1000)),
    Action(Set($order, review=true), Emit(review, id=$id))),
  Rule(Name=unknown,
    Condition(Vertex(_field=lines, sku=$sku), Not(Vertex(product=$sku))),
    Action(Refuse("no such product:", $sku))))"#;

/// Evaluates new orders of five lines, from JSON text to JSON text. Gives the microseconds of one.
fn time_orders(
    workspace: &mut Workspace,
    products: u32,
    count: u32,
    random: &mut fastrand::Rng,
) -> Outcome<f64> {
    let evaluator = workspace.evaluator()?;
    let mut spent = std::time::Duration::ZERO;
    for _ in 0..count {
        let mut line = || {
            format!(
                r#"{{"sku": "p{}", "qty": {}}}"#,
                random.u32(..products),
                random.u8(1..9)
            )
        };
        let lines = [(); 5].map(|()| line()).join(", ");
        let json = format!(
            r#"{{"id": "order {}", "lines": [{lines}]}}"#,
            random.u64(..)
        );
        let began = Instant::now();
        let answer = evaluator.evaluate("order", &json.parse::<Record>()?)?;
        let text = serde_json::to_string(&answer)?;
        spent += began.elapsed();
        assert!(text.contains("\"total\""));
    }
    Ok(spent.as_secs_f64() * 1e6 / f64::from(count))
}

fn evaluations() -> Outcome<()> {
    let random = &mut fastrand::Rng::with_seed(1);
    let mut shops = Vec::new();
    for products in SIZES {
        let table = format!(
            r#"Do(Condition($n = Each(range(0, {products}))), Add(Vertex(product=Eval("p" + $n), price=Eval($n % 9000 * 0.01dec))))"#
        );
        let mut workspace = settled(&format!("{PRICING} {table}"))?;
        let (before, began) = (megabytes(), Instant::now());
        time_orders(&mut workspace, products, 1, random)?;
        let grown = megabytes() - before;
        println!(
            "{products:8} products: the first evaluation takes {:.1?} and {grown:.0} MB",
            began.elapsed()
        );
        shops.push((products, workspace, Vec::new()));
    }
    for round in 1..=10 {
        for (products, workspace, times) in &mut shops {
            times.push(time_orders(workspace, *products, 100_000, random)?);
        }
        println!(
            "after {round}00,000 evaluations of each: {:.0} MB",
            megabytes()
        );
    }
    for (products, _, times) in shops {
        let micros = median(times);
        println!(
            "{products:8} products: {micros:.1} µs each, {:.0} a second",
            1e6 / micros
        );
    }
    Ok(())
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let is_given = |word: &str| arguments.iter().any(|own| own == word);
    // `cargo test --all-targets` runs this too, without that flag.
    if !is_given("--bench") {
        return Ok(());
    }
    if !is_given("evaluations") {
        timers()?;
    }
    if !is_given("timers") {
        evaluations()?;
    }
    Ok(())
}
