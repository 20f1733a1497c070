//! The limit on a transaction's time. The work here never ends by itself, so no test depends on how fast it goes.

use crate::support::{loaded, rows};
use metarete::{Fault, Workspace};
use std::time::Duration;

const JOIN: &str = "Vertex(go=$g), Vertex(n=$a), Vertex(n=$b), Vertex(n=$c), Vertex(n=$d), Test(($a * $b + $c * $d) % 7 < $g)";
/// It derives from all that the runaways derive, and has facts of its own to keep.
const BYSTANDER: &str = "Agent(Name=bystander,
    Rule(Name=copy, Condition($v = Vertex(go=$g)), Action(Derive(Set($v, seen=true)))),
    Rule(Name=small, Condition(Vertex(n=$n), Test($n < 2)), Action(Derive(Vertex(small=$n)))))";

fn limited(agents: &str) -> Workspace {
    let mut workspace = loaded(&format!(
        "Do(Condition($n = Each(range(0, 1000))), Add(Vertex(n=$n))) {BYSTANDER} {agents}"
    ));
    workspace.settle().check().unwrap();
    let mut limits = workspace.limits();
    (limits.max_firings, limits.max_steps) = (0, 0);
    limits.max_transaction_time = Duration::from_millis(400);
    workspace.set_limits(limits);
    workspace
}

fn set_off(workspace: &mut Workspace) -> Vec<Fault> {
    let mut faults = workspace.apply("Vertex(Name=start, go=0)").unwrap().faults;
    faults.extend(workspace.settle().faults);
    assert!(
        faults
            .iter()
            .all(|fault| fault.diagnostic.message().contains("max-transaction-time")),
        "{faults:?}"
    );
    assert_eq!(rows(workspace, "Vertex(small=$n)"), ["0", "1"]);
    assert_eq!(rows(workspace, "Vertex(seen=true, go=$g)"), ["0"]);
    faults
}

#[test]
fn each_kind_of_endless_work_faults_its_own_agent_and_no_other() {
    let spin = "Script(`fn spin(n) { let sum = n; for i in 0..200000 { sum += i; } sum }`),";
    for (header, rule) in [
        ("", "Condition(Vertex(go=$g)), Action(Derive(Vertex(go=Eval($g + 1))))".to_string()),
        ("", "Condition(Vertex(go=_), Not(Vertex(flag=true))), Action(Derive(Vertex(flag=true)))".into()),
        ("", format!("Condition({JOIN}), Action(Derive(Vertex(found=$a)))")),
        ("", format!("Condition({JOIN}), Action(Print($a))")),
        ("", format!("OnError(skip), Condition(Vertex(go=_)), Action(Add(Vertex(found=1)), ForEach(Condition({JOIN}), Print($a)))")),
        (spin, "Condition(Vertex(go=$g), Vertex(n=$a), Vertex(n=$b), Test(spin($a * $b) < $g)), Action(Print($a))".into()),
        (spin, "Condition(Vertex(go=_), Vertex(n=$a), Vertex(n=$b)), Action(Derive(Vertex(found=Eval(spin($a * $b)))))".into()),
    ] {
        let mut workspace = limited(&format!("Agent(Name=hog, {header} Rule(Name=eat, {rule}))"));
        let faults = set_off(&mut workspace);
        assert!(matches!(&faults[..], [only] if only.agent == "hog".into() && only.rule.as_deref() == Some("eat")), "{rule}: {faults:?}");
        assert_eq!(rows(&workspace, "Or(Vertex(found=$x), Vertex(flag=$x))"), [""; 0]);
    }
}

#[test]
fn two_runaways_of_one_transaction_both_fault() {
    let agent = |name| {
        format!("Agent(Name={name}, Rule(Condition({JOIN}), Action(Derive(Vertex({name}=$a)))))")
    };
    assert_eq!(
        set_off(&mut limited(&(agent("one") + agent("other").as_str()))).len(),
        2
    );
}

#[test]
fn a_do_that_takes_too_long_is_undone() {
    let mut workspace = limited("");
    let error = workspace
        .apply(format!("Do(Add(Vertex(go=0)), ForEach(Condition({JOIN}), Print($a)))").as_str())
        .unwrap_err();
    assert!(
        error.to_string().contains("max-transaction-time"),
        "{error}"
    );
    assert_eq!(rows(&workspace, "Vertex(go=$g)"), [""; 0]);
    assert_eq!(set_off(&mut workspace), []);
}

#[test]
fn a_constraint_that_cannot_be_judged_in_time_refuses_the_write() {
    let mut workspace = limited(&format!(
        "Agent(Name=guard, Rule(Condition({JOIN}), Action(Refuse(no))))"
    ));
    assert!(
        workspace
            .apply("Vertex(go=0)")
            .unwrap_err()
            .to_string()
            .contains("max-transaction-time")
    );
    assert!(workspace.agent("guard").unwrap().fault.is_none());
    assert_eq!(rows(&workspace, "Vertex(go=$g)"), [""; 0]);
    assert!(workspace.apply("Vertex(go=1)").is_err());
}

#[test]
fn a_fork_has_the_limit_and_not_the_monitor() {
    let mut workspace = limited(&format!(
        "Agent(Name=hog, Rule(Condition({JOIN}), Action(Print($a))))"
    ));
    let (monitor, mut fork) = (workspace.monitor(), workspace.fork());
    let work = std::thread::spawn(move || set_off(&mut fork));
    while !work.is_finished() {
        assert_eq!(monitor.busy(), None);
        std::thread::sleep(Duration::from_millis(5));
    }
    assert_eq!(work.join().unwrap().len(), 1);
}

#[test]
fn no_limit_is_so_short_that_a_stop_forgets_what_has_fired() {
    let mut workspace = loaded(
        "Do(Condition($n = Each(range(0, 300))), Add(Vertex(n=$n)))
         Agent(Name=a, Rule(Condition(Vertex(n=$n), Not(Vertex(n=$m), Test($m * $n % 7 < 0))), Action(Print($n))))",
    );
    assert_eq!(workspace.settle().firings, 300);
    let unlimited = workspace.limits();
    let mut limits = unlimited;
    limits.max_transaction_time = Duration::from_nanos(1);
    workspace.set_limits(limits);
    workspace.stop("a").unwrap();
    workspace.set_limits(unlimited);
    workspace.start("a").unwrap();
    assert_eq!(workspace.settle().firings, 0);
}

/// Rhai's `sort` goes on after its comparison has failed.
#[test]
fn a_script_that_is_cut_short_gives_no_value() {
    let mut workspace = loaded(
        "Agent(Name=a, Script(`fn sorted(n) { let all = []; for i in 0..3 { all.push(i); } all.sort(|a, b| { for i in 0..100000 {} b - a }); all }`),
           Rule(Condition(Vertex(n=$n)), Action(Print(Eval(sorted($n))))))",
    );
    let mut limits = workspace.limits();
    limits.max_transaction_time = Duration::from_nanos(1);
    workspace.set_limits(limits);
    workspace.apply("Vertex(n=1)").unwrap();
    let report = workspace.settle();
    assert!(
        report.printed == ["[2, 1, 0]"] || (report.printed.is_empty() && report.faults.len() == 1),
        "{report:?}"
    );
}
