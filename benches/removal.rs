//! Removes input edges from a settled workspace, one at a time. `datalog.py` runs it.
//!
//! `cargo bench --bench removal -- FOLDER` reads `rules.mg`, `data.mg` and `removed.mg`, which has one
//! edge a line. It prints the seconds that each removal takes until all facts are right again, and last
//! the number of edges named `out`.

use metarete::{Source, Workspace};
use std::error::Error;
use std::path::Path;
use std::time::Instant;

fn measure(folder: &Path) -> Result<(), Box<dyn Error>> {
    let read = |name: &str| std::fs::read_to_string(folder.join(name));
    let mut workspace = Workspace::new();
    workspace.set_threads(0);
    let mut limits = workspace.limits();
    limits.max_matches = 0;
    limits.max_steps = 0;
    workspace.set_limits(limits);
    workspace.load_text(&[read("rules.mg")?, read("data.mg")?].concat())?;
    workspace.settle().check()?;
    for edge in read("removed.mg")?.lines() {
        let removal = format!("Do(Condition($edge = {edge}), Action(Remove($edge)))");
        let began = Instant::now();
        workspace.apply(Source::new("removal", removal))?;
        workspace.settle().check()?;
        println!("{}", began.elapsed().as_secs_f64());
    }
    let count = workspace.query("$n = Count(Edge(Name=out))")?;
    for row in count.iter() {
        println!("{}", row.values()[0]);
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    // `cargo bench` and `cargo test --all-targets` run this too, with no folder.
    let mut arguments = std::env::args().skip(1);
    let folder = arguments.find(|argument| Path::new(argument).is_dir());
    folder.map_or(Ok(()), |folder| measure(Path::new(&folder)))
}
