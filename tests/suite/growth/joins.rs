//! An equality is a hashed join however it is spelled, and whichever side changes.

use super::{arriving, assert_join_is_linear, assert_linear, lines, rule};

fn x(i: usize, _: usize) -> String {
    format!("Vertex(x={i})")
}

fn y(i: usize, _: usize) -> String {
    format!("Vertex(y={i})")
}

#[test]
fn through_functions_on_both_sides() {
    assert_join_is_linear(
        "$a = Vertex(mail=$m), $b = Vertex(login=$l), Test($m.to_lower() == $l.to_lower())",
        [&|i, _| format!("Vertex(mail=A{i})"), &|i, _| {
            format!("Vertex(login=a{i})")
        }],
        |n| n,
    );
}

#[test]
fn through_the_items_of_a_list() {
    let list = |i: usize, _| format!("Vertex(all=[{i}, {}])", i + 1);
    for link in [
        "$y = Each($all)",
        "Test($y in $all)",
        "Test($all.contains($y))",
        "$z = Each($all), Test($z == $y)",
    ] {
        let condition = format!("$a = Vertex(all=$all), $b = Vertex(y=$y), {link}");
        assert_join_is_linear(&condition, [&list, &y], |n| 2 * n - 1);
    }
}

#[test]
fn through_alternatives() {
    for link in [
        "Test($x == $y || $x + 1 == $y)",
        "Or(Test($x == $y), Test($x + 1 == $y))",
    ] {
        let condition = format!("$a = Vertex(x=$x), $b = Vertex(y=$y), {link}");
        assert_join_is_linear(&condition, [&x, &y], |n| 2 * n - 1);
    }
}

#[test]
fn through_a_value_of_a_third_pattern() {
    assert_join_is_linear(
        "$a = Vertex(x=$x), Vertex(Name=settings, gap=$gap), $b = Vertex(y=Eval($x + $gap))",
        [&x, &y],
        |n| n - 1,
    );
    assert_join_is_linear(
        "$a = Vertex(x=$x), Vertex(Name=settings, prefix=$p), $b = Vertex(code=$c), Test($p + $x == $c)",
        [&x, &|i, _| format!("Vertex(code=x{i})")],
        |n| n,
    );
}

#[test]
fn between_neighbours_on_a_grid() {
    let cell =
        |key: &'static str| move |i: usize, _| format!("Vertex({key}={}, row={})", i % 30, i / 30);
    assert_join_is_linear(
        "$a = Vertex(x=$x, row=$r), $dx = Each([0, 1]), $dr = Each([0, 1]),
         $b = Vertex(y=Eval($x + $dx), row=Eval($r + $dr))",
        [&cell("x"), &cell("y")],
        |n| (30 + 29) * (2 * (n / 30) - 1),
    );
}

#[test]
fn behind_a_guard() {
    assert_join_is_linear(
        "$a = Vertex(x=$x), $b = Vertex(y=$y), Test($x != 0 && $x * $x / $x == $y)",
        [&x, &y],
        |n| n - 1,
    );
}

#[test]
fn round_a_triangle_at_a_hub() {
    let star = |n| {
        lines(n, |i| format!("Edge(vS=hub, vE={i}) Edge(vS={i}, vE=hub)")) + "Edge(vS=1, vE=2)\n"
    };
    let triangle = "Edge($a, $b), Edge($b, $c), Edge($c, $a)";
    assert_linear(triangle, |n| (star(n), 3));
    let mark = "Set($a, cyclic=true)";
    assert_linear("Vertex(cyclic=true)", |n| {
        (star(n) + &*rule(triangle, mark), 3)
    });
    assert_linear("Vertex(cyclic=true)", |n| {
        (format!("{}Do(Condition({triangle}), {mark})", star(n)), 3)
    });
}

#[test]
fn through_an_exists() {
    let cousins =
        "$a = Vertex(level=$l, parent=$p), $b = Vertex(level=$l, parent=$q), Test($p < $q),
        Exists($p = Vertex(parent=$g), $q = Vertex(parent=$g))";
    assert_linear("Edge()", |n| {
        let child = |i: usize| {
            format!(
                "Vertex(Name={}, level=1, parent={}) Vertex(Name={}, parent=g{})",
                n + i,
                i,
                i,
                i / 2
            )
        };
        (
            lines(n, child) + &*rule(cousins, "Derive(Edge(vS=$a, vE=$b))"),
            n / 2,
        )
    });
    let granted = "$r = Vertex(by=$u, reads=$f), Exists(Edge(Name=grant, vS=$g, vE=$d), In($g, $u = Vertex()), In($d, $f = Vertex()))";
    assert_linear("Vertex(allowed=true)", |n| {
        let request = |i| {
            format!(
                "Metavertex(Name=team, u{i}), Metavertex(Name=folder, f{i}), Vertex(by=u{i}, reads=f{i})"
            )
        };
        let rule = rule(granted, "Derive(Set($r, allowed=true))");
        (
            format!(
                "Edge(Name=grant, vS=team, vE=folder) {rule}{}",
                arriving(n, request)
            ),
            n,
        )
    });
}
