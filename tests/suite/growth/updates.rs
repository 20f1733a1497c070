//! A run, an update and a rewrite cost what they change.

use crate::support::{loaded, printed, rows};
use metarete::{Update, Workspace};

/// The rows that all rules' joins have looked at: a measure of work that does not depend on the
/// machine. It is never 0, which would pass every bound.
#[track_caller]
fn work(workspace: &Workspace) -> u64 {
    let rows = workspace
        .agents()
        .iter()
        .flat_map(|agent| &agent.rules)
        .map(|rule| rule.rows)
        .sum();
    assert!(rows > 0, "no work was counted");
    rows
}

#[test]
fn the_work_of_a_run_grows_with_its_firings_not_with_its_matches() {
    let rules = [
        "Condition(Vertex(Name=clock, t=$t), $j = Vertex(job=_))",
        "OrderBy(Desc($p)), Condition(Vertex(Name=clock, t=$t), $j = Vertex(job=$p))",
        "Condition(Vertex(Name=clock, t=$t), $low = Min($p, Vertex(job=$p)), $j = Vertex(job=$low))",
        "Condition($j = Vertex(job=$p), Vertex(Name=clock, t=$t), Not(Vertex(job=Eval($p - 1))), Test($p == $t))",
        "Condition(Vertex(next=$b), $j = Vertex(job=$a), Vertex(Name=clock, t=$t), $b = Eval($a + 1), Test($a == $t))",
    ];
    let jobs: String = (0..2000)
        .map(|job| format!("Vertex(job={job}) Vertex(next={}) ", job + 1))
        .collect();
    for rule in rules {
        let mut workspace = loaded(&format!(
            "{jobs} Vertex(Name=clock, t=0) Agent(Name=a, Rule({rule}, Action(Remove($j), Set(clock, t=Eval($t + 1)))))"
        ));
        assert_eq!(workspace.settle().firings, 2000, "{rule}");
        assert!(work(&workspace) < 20 * 2000, "{rule}: {}", work(&workspace));
    }
}

#[test]
fn an_update_to_derived_facts_costs_what_it_changes() {
    let chain: String = (0..2000)
        .map(|at| {
            format!(
                "Edge(vS={at}, vE={}) Metavertex(Name=all, Vertex(Name={at}, cost=1))",
                at + 1
            )
        })
        .collect();
    let mut workspace = loaded(&format!(
        "{chain} Vertex(Name=0, level=1) Agent(Name=a,
           Rule(Condition($v = Vertex(level=$l), Test($l > 0)), Action(Derive(Set($v, up=true)))),
           Rule(Condition($u = Vertex(up=true), Edge($u, $v)), Action(Derive(Set($v, up=true)))),
           Rule(Condition($sum = Sum($c, In(all, Vertex(cost=$c)))), Action(Derive(Set(all, total=$sum)))))"
    ));
    let before = work(&workspace);
    workspace
        .apply(
            Update::new()
                .set(0, "level", 2)
                .set(5, "cost", 11)
                .remove(1995),
        )
        .unwrap();
    assert_eq!(
        (
            workspace.attribute("all", "total"),
            workspace.attribute(1994, "up"),
            workspace.attribute(1996, "up")
        ),
        (Some(2009.into()), Some(true.into()), None)
    );
    assert!(
        work(&workspace) - before < 50,
        "{}",
        work(&workspace) - before
    );
}

#[test]
fn chains_of_totals_and_labels_and_a_long_forall_take_linear_work() {
    let programs = [
        (
            "Metavertex(Name=A, B)",
            "Rule(Condition($m = Metavertex(), $s = Sum($t, $m = Metavertex(Vertex(t=$t)))), Action(Derive(Set($m, t=Eval($s + 1)))))",
            2000,
        ),
        (
            "Edge(A, B)",
            "Rule(Condition($v = Vertex()), Action(Derive(Set($v, t=Eval(2000 - $v))))), Rule(Condition($u = Vertex(t=$t), Edge($u, $v)), Action(Derive(Set($v, t=$t))))",
            0,
        ),
        (
            "Vertex(Name=B, x=1) Vertex(Name=0)",
            "Rule(Condition(Forall($v = Vertex(x=_), $v = Vertex(y=1))), Action(Set(0, t=7))), Rule(Condition($v = Vertex(x=_)), Action(Set($v, y=1)))",
            7,
        ),
    ];
    for (link, rules, expected) in programs {
        let data: String = (0..2000)
            .map(|at| {
                link.replace('A', &at.to_string())
                    .replace('B', &(at + 1).to_string())
            })
            .collect();
        let mut workspace = loaded(&format!("{data} Agent(Name=a, {rules})"));
        printed(&mut workspace);
        assert!(
            workspace.attribute(0, "t") == Some(expected.into()) && work(&workspace) < 100 * 2000,
            "{rules}: {}",
            work(&workspace)
        );
    }
}

#[test]
fn rewriting_one_rule_leaves_the_others_alone_and_a_removed_rule_frees_its_nodes() {
    let data: String = (0..500).map(|k| format!("Vertex(k={k}) ")).collect();
    let mut workspace = loaded(&format!(
        "{data} Agent(Name=a, Rule(Name=kept, Condition($v = Vertex(k=_)), Action(Derive(Set($v, seen=true)))),
           Rule(Name=edited, Condition(Edge(w=1), Not(Edge(w=2))), Action(Print(1))))"
    ));
    let alphas = |workspace: &mut Workspace| {
        rows(
            &loaded(&workspace.network_to_text()),
            "Vertex(type=alpha, pattern=$p, rows=$n)",
        )
    };
    let before = work(&workspace);
    workspace
        .apply("Do(Condition($e = Quote(Edge(w=1))), Set($e, w=3))")
        .unwrap();
    assert_eq!(
        (work(&workspace), alphas(&mut workspace)),
        (
            before,
            ["Edge(w=2) 0", "Edge(w=3) 0", "Vertex(k=_) 500"]
                .map(String::from)
                .into()
        )
    );
    workspace
        .apply("Do(Condition($r = Quote(Rule(Name=edited))), Remove($r))")
        .unwrap();
    assert_eq!(alphas(&mut workspace), ["Vertex(k=_) 500"]);
}
