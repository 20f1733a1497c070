//! Queries, updates from outside and `ForEach`.

use super::{assert_linear, lines, rule};
use crate::support::{loaded, rows};
use metarete::{Update, Workspace};

#[test]
fn updates_by_attribute() {
    let conditions: [fn(usize) -> String; 5] = [
        |i| format!("$v = Vertex(kind=item, sku={i})"),
        |i| format!("$v = Vertex(sku=$sku), Test($sku >= {i} && $sku < {i}.5)"),
        |i| format!("$v = Vertex(sku=$sku), Test($sku == {i} || $sku == -1)"),
        |i| format!("In(shop, $v = Vertex(sku={i}))"),
        |i| format!("Edge(vS=shop, vE=v{i}), $v = Vertex(Name=v{i})"),
    ];
    for condition in conditions {
        assert_linear("Vertex(stock=2)", |n| {
            let item = |i| {
                format!(
                    "Metavertex(Name=shop, Vertex(Name=v{i}, kind=item, sku={i})) Edge(vS=shop, vE=v{i})"
                )
            };
            let updates = lines(n, |i| {
                format!("Do(Condition({}), Set($v, stock=2))", condition(i))
            });
            (lines(n, item) + &*updates, n)
        });
    }
}

#[test]
fn an_aggregate_once_for_each_group() {
    let town = |n| {
        lines(n, |i| {
            format!(
                "Metavertex(Name=town, Vertex(Name={i}, ill={}))",
                i % 2 == 0
            )
        })
    };
    let condition = "$t = Metavertex($p = Vertex(ill=false)), $n = Count(In($t, Vertex(ill=true)))";
    let each = format!("ForEach(Condition({condition}), Set($p, risk=$n))");
    assert_linear(condition, |n| (town(n), n / 2));
    assert_linear("Vertex(risk=_)", |n| {
        (format!("{}Do({each})", town(n)), n / 2)
    });
    assert_linear("Vertex(risk=_)", |n| (town(n) + &*rule("", &each), n / 2));
    // No group can be kept for an input that the body does not bind.
    let unbound = "$p = Vertex(ill=$ill), $n = Count(Vertex(ill=$other), Test($other != $ill))";
    assert_linear("Vertex(risk=_)", |n| {
        (town(n) + &*rule(unbound, "Set($p, risk=$n)"), n)
    });
}

#[test]
fn a_for_each_that_a_rule_runs_again_and_again() {
    for condition in [
        "$b = Vertex(y=$y), Test($y > $x - 1 && $y <= $x)",
        "Metavertex(Name=all, $b = Vertex(y=$x))",
    ] {
        assert_linear("Vertex(seen=true)", |n| {
            let data = lines(n, |i| {
                format!("Vertex(x={i}) Metavertex(Name=all, Vertex(y={i}))")
            });
            (
                data + &*rule(
                    "Vertex(x=$x)",
                    &format!("ForEach(Condition({condition}), Set($b, seen=true))"),
                ),
                n,
            )
        });
    }
}

fn shop(n: usize) -> Workspace {
    loaded(&lines(n, |i| format!("Vertex(Name=v{i}, sku={i})")))
}

fn set_sku(workspace: &mut Workspace, item: usize, sku: i64) {
    workspace
        .apply(Update::text(format!("Do(Set(v{item}, sku={sku}))")))
        .unwrap();
}

#[test]
fn readers_of_snapshots_get_an_index_that_follows_the_writes() {
    let mut workspace = shop(1000);
    let first = workspace.snapshot();
    let mut costs = Vec::new();
    for item in 0..20 {
        set_sku(&mut workspace, item, -1);
        let found = workspace
            .snapshot()
            .query("$v = Vertex(sku=$sku), Test($sku < 0)")
            .unwrap();
        assert_eq!(found.len(), item + 1);
        costs.push(found.rows_searched());
    }
    assert!(
        costs[0] >= 1000 && costs[4..].iter().all(|&cost| cost <= 20),
        "{costs:?}"
    );
    // An older snapshot keeps what it saw, and its own readers share what one of them has built.
    let costs = [(); 3]
        .map(|()| first.query("$v = Vertex(sku=3)").unwrap())
        .map(|found| (found.len(), found.rows_searched()));
    assert_eq!(costs[1..], [(1, 1); 2]);
}

#[test]
fn an_index_that_nobody_reads_is_dropped() {
    let mut workspace = shop(100);
    let cost = |workspace: &Workspace| {
        workspace
            .query("$v = Vertex(sku=50)")
            .unwrap()
            .rows_searched()
    };
    for sku in 0..5 {
        cost(&workspace);
        set_sku(&mut workspace, 0, sku);
    }
    assert_eq!(cost(&workspace), 1);
    for sku in 0..if cfg!(debug_assertions) { 100 } else { 100_000 } {
        set_sku(&mut workspace, 0, -sku);
    }
    assert!(cost(&workspace) >= 100);
    assert_eq!(rows(&workspace, "$v = Vertex(sku=50)"), ["v50"]);
}

#[test]
fn a_rule_is_charged_with_the_rows_of_its_actions() {
    let data = lines(500, |i| format!("Vertex(x={i})"));
    let mut workspace = loaded(
        &(data
            + &*rule(
                "",
                "ForEach(Condition(Vertex(x=$x), Test($x % 500 == 7)), Print($x))",
            )),
    );
    assert_eq!(workspace.settle().printed, ["7"]);
    assert!(workspace.agents()[0].rules[0].rows >= 500);
}
