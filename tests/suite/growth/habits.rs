//! The same kind of `Do` again and again, where the index of one attribute is not enough.

use super::{assert_linear, lines, mixed, rule};
use crate::support::{loaded, printed};

/// So many elements, and then as many `Do`s that each mark one of them.
#[track_caller]
fn assert_each_finds_one(element: fn(usize) -> String, condition: fn(usize) -> String) {
    assert_linear("Element(hit=true)", |n| {
        let update = |i| format!("Do(Condition({}), Set($v, hit=true))", condition(i));
        (lines(n, element) + &*lines(n, update), n)
    });
}

#[test]
fn computed_keys_lists_and_intervals() {
    assert_each_finds_one(
        |i| format!("Vertex(code=K{i})"),
        |i| format!("$v = Vertex(code=$code), Test($code.to_lower() == \"k{i}\")"),
    );
    assert_each_finds_one(
        |i| format!("Vertex(tags=[x{i}, y{i}])"),
        |i| format!("$v = Vertex(tags=$tags), Test(\"y{i}\" in $tags)"),
    );
    assert_each_finds_one(
        |i| format!("Vertex(low={i}, high={})", i + 1),
        |i| format!("$v = Vertex(low=$low, high=$high), Test($low <= {i} && {i} < $high)"),
    );
    assert_each_finds_one(
        |i| format!("Vertex(home={i}, work=-{i})"),
        |i| format!("$v = Vertex(home=$a, work=$b), Test($a == -{i} || $b == -{i})"),
    );
}

#[test]
fn arithmetic_around_an_attribute() {
    let conditions: [fn(usize) -> String; 3] = [
        |i| format!("$v = Vertex(at=$at), Test(abs($at - {i}) < 0.5)"),
        |i| format!("$v = Vertex(at=$at), Test({i} - $at >= 0 && {i} - $at < 1)"),
        |i| format!("$v = Vertex(at=$at), Test($at + {i} == {})", 2 * i),
    ];
    for condition in conditions {
        assert_each_finds_one(|i| format!("Vertex(at={i})"), condition);
    }
}

#[test]
fn an_edge_of_a_hub_by_its_attribute() {
    assert_each_finds_one(
        |i| format!("Edge(vS=hub, vE=n{i}, port={i})"),
        |i| format!("$v = Edge(vS=hub, port={i})"),
    );
}

#[test]
fn the_latest_the_least_and_a_rank() {
    let conditions: [fn(usize) -> String; 3] = [
        |i| format!("$m = Max($t, Vertex(at=$t), Test($t <= {i})), $v = Vertex(at=$m)"),
        |i| format!("$n = Count(Vertex(at=$t), Test($t < {i})), $v = Vertex(at=$n)"),
        |i| format!("Exists(Vertex(kind=job)), $v = Vertex(at={i})"),
    ];
    for condition in conditions {
        assert_each_finds_one(|i| format!("Vertex(kind=job, at={i})"), condition);
    }
    assert_linear("Vertex(at=_)", |n| {
        let take = "Do(Condition($m = Min($t, Vertex(at=$t)), $v = Vertex(at=$m)), Remove($v))";
        let queue = lines(n, |i| format!("Vertex(at={})", mixed(i, n)));
        (queue + &*lines(n - 1, |_| take.into()), 1)
    });
}

#[test]
fn a_lingering_memory_follows_edits_and_outlasts_its_constants() {
    let ask = |i: usize| {
        format!(
            "Do(Condition(Vertex(kind=\"a rare kind\", code=$c), Test($c % 50 == {i})), Print($c))"
        )
    };
    let mut workspace = loaded(&lines(50, |i| {
        format!("Vertex(Name=n{i}, kind=\"a rare kind\", code={i})")
    }));
    let mut run = |text: &str| {
        workspace.load_text(text).unwrap();
        printed(&mut workspace)
    };
    for i in 0..20 {
        assert_eq!(run(&ask(i)), [i.to_string()]);
    }
    run("Do(Condition($v = Vertex(code=_)), Remove($v))");
    // Unused text has the heap collected.
    run(&format!("Do($_junk = Eval(\"{}\"))", "x".repeat(600_000)));
    run("Vertex(kind=\"another kind\", code=7) Vertex(kind=\"a rare kind\", code=57)");
    assert_eq!(run(&ask(7)), ["57"]);
    // By now it has been let go.
    run(&lines(100, |i| {
        format!("Do(Add(Vertex(Name=n, tick={i})))")
    }));
    run("Vertex(kind=\"a rare kind\", code=108)");
    assert_eq!(run(&ask(8)), ["108"]);
}

#[test]
fn an_exists_that_the_first_candidate_settles() {
    assert_linear("Vertex(hit=true)", |n| {
        let condition = "$v = Vertex(x=$x), Exists(Vertex(x=$y), Test($y > $x))";
        let data = lines(n, |i| format!("Vertex(x={i})"));
        (
            format!("{data}Do(Condition({condition}), Set($v, hit=true))"),
            n - 1,
        )
    });
}

#[test]
fn the_total_of_a_group_in_an_inner_for_each() {
    let inner = "ForEach(Condition($sum = Sum($p, Vertex(team=$team, pay=$p))), Set($v, of=$sum))";
    let staff = |n| lines(n, |i| format!("Vertex(team=t{}, pay=2)", i % 3));
    assert_linear("Vertex(team=t0, of=$of), Test($of > 0)", |n| {
        (staff(n) + &*rule("$v = Vertex(team=$team)", inner), n / 3)
    });
    // A total that the actions change is not the one from before.
    let raise = "ForEach(Condition($sum = Sum($p, Vertex(team=$team, pay=$p))), Set($v, pay=3), Print($sum))";
    let mut workspace =
        loaded(&(staff(90) + &*rule("$v = Vertex(team=$team), Test($team == \"t0\")", raise)));
    let expected: Vec<String> = (60..90).map(|sum| sum.to_string()).collect();
    assert_eq!(printed(&mut workspace), expected);
}

#[test]
fn agents_with_a_band_each_that_come_one_by_one() {
    assert_linear("Vertex(hit=true)", |n| {
        let agent = |i| {
            let condition = format!("$$v = Vertex(x=$$x), Test($$x >= {i} && $$x < {i}.5)");
            format!(
                "Do(Add(Quote(Agent(Name=a{i}, Rule(Condition({condition}), Action(Set($$v, hit=true)))))))"
            )
        };
        (
            lines(n, |i| format!("Vertex(x={i})")) + &*lines(n, agent),
            n,
        )
    });
}
