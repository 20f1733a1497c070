//! What is done for speed once there is much data must not show. Each test runs below and above that size.

use super::{lines, rule};
use crate::support::{loaded, printed, rows};
use metarete::Workspace;

const SIZES: [usize; 2] = [3, 150];

fn shops(n: usize) -> String {
    lines(n, |i| format!("Vertex(Name=s{i}, x={i})"))
}

fn firings(program: &str) -> usize {
    printed(&mut loaded(program)).len()
}

#[test]
fn a_rule_fires_again_when_a_load_restores_its_total() {
    let rule = rule(
        "$v = Vertex(x=_), $n = Count(Vertex(item=_))",
        "Print($v, $n)",
    );
    let rest = "Metavertex(Name=box, Vertex(item=1)) Vertex(item=2) Vertex(Name=keep)
        Do(Save(keep)) Do(Save(box)) Do(Load(box))";
    for n in SIZES {
        assert_eq!(firings(&format!("{}{rule}{rest}", shops(n))), 3 * n);
    }
}

#[test]
fn a_match_that_an_edit_has_brought_back_is_no_longer_set_aside() {
    let rule = rule("$v = Vertex(x=_), Exists(Vertex(ok=1))", "Print($v)");
    let rest = "Vertex(Name=w1, ok=1) Vertex(Name=keep) Do(Save(keep)) Do(Save(w1))
        Do(Add(Vertex(Name=w2, ok=1))) Do(Remove(w2)) Do(Load(w1))";
    for n in SIZES {
        assert_eq!(firings(&format!("{}{rule}{rest}", shops(n))), 3 * n);
    }
}

#[test]
fn a_load_finds_the_matches_of_a_rule_that_has_deferred_its_counter() {
    let agent = "Agent(Name=a, Rule(OrderBy(Eval($x * 7 % 1009)),
        Condition($v = Vertex(x=$x), Vertex(Name=counter, c=$c), Exists(Vertex(ok=1))), Action(Print($v, $c))))";
    for n in SIZES {
        let data = shops(n) + "Vertex(Name=counter, c=0) Vertex(Name=w, ok=1) Vertex(Name=keep)";
        let changes = lines(12, |c| format!("Do(Set(counter, c={}))", c + 1));
        let mut workspace = loaded(&format!("{data}{agent} Do(Save(keep)) {changes}"));
        assert_eq!(printed(&mut workspace).len(), 13 * n);
        let unrelated = "ForEach(Condition($_a = Eval(1), $_b = Eval(2), $_c = Eval(3), $_d = Eval(4)), Print())";
        for action in [
            "Save(w)",
            "Load(w)",
            "Save(w)",
            &format!("Load(w), {unrelated}"),
        ] {
            let _receipt = workspace.apply(&*format!("Do({action})")).unwrap();
        }
        assert_eq!(printed(&mut workspace), [""; 0]);
    }
}

#[test]
fn a_derived_edge_comes_back_as_it_was_written() {
    let program = "Vertex(Name=c) Vertex(Name=b) Vertex(Name=link, p=b, q=c)".to_string()
        + &*rule("Vertex(p=$p, q=$q)", "Derive(Edge(Name=u, $p, $q))");
    let mut workspace = loaded(&format!("{program} Do(Save(b)) Do(Load(b))"));
    printed(&mut workspace);
    assert!(
        workspace
            .snapshot()
            .to_text()
            .contains("Edge(Name=u, b, c)")
    );
}

#[test]
fn following_a_change_through_a_test_holds_no_more_than_the_matches() {
    for n in SIZES {
        let mut workspace = Workspace::new();
        let mut limits = workspace.limits();
        limits.max_matches = 2 * n as u64;
        workspace.set_limits(limits);
        let rule = rule(
            "$v = Vertex(x=$x), $n = Sum($y, Vertex(y=$y), Test($y > $x))",
            "Set($v, sum=$n)",
        );
        let high: Vec<String> = (0..10).map(|i| format!("Vertex(y={})", 1000 + i)).collect();
        workspace
            .load_text(&format!("{}{rule} Do(Add({}))", shops(n), high.join(", ")))
            .unwrap();
        printed(&mut workspace);
        assert_eq!(rows(&workspace, "$v = Vertex(sum=10045)").len(), n);
    }
}

#[test]
fn a_new_inner_value_warns_only_if_it_is_a_candidate() {
    let rule = rule(
        "$v = Vertex(x=$x), Not($p = Vertex(y=$y), Edge(vS=number, vE=$p), Test($y > $x))",
        "Print($v)",
    );
    for n in SIZES {
        for (edge, warnings) in [("", 0), (", Edge(vS=number, vE=odd)", 1)] {
            let update = format!("Do(Add(Vertex(Name=odd, y=text){edge}))");
            let report = loaded(&format!("{}{rule}{update}", shops(n))).settle();
            assert_eq!((report.printed.len(), report.warnings.len()), (n, warnings));
        }
    }
}

#[test]
fn no_index_runs_a_script_for_rows_that_its_guard_spares() {
    let agent = "Agent(Name=a, Script(`fn twice(n) { while n > 9 {} 2 * n }`),
        Rule(Condition(Vertex(x=$x, most=$most), Exists(Vertex(y=$y), Test($y <= $most && twice($y) == $x))), Action(Print($x))))";
    let mut workspace =
        loaded(&(lines(150, |i| format!("Vertex(x={i}, most=9) Vertex(y={i})")) + agent));
    assert!(!workspace.plans()[0].text.contains("by twice"));
    let report = workspace.settle();
    assert_eq!((report.printed.len(), report.warnings.len()), (10, 0));
}
