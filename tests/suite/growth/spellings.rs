//! Inequalities as people write them, and in any order.

use super::{assert_join_is_linear, assert_linear, lines, mixed, rule};

#[test]
fn distances() {
    let point = |keys: &'static str| {
        move |i: usize, n: usize| format!("Vertex({keys}x={}, {keys}y={})", 3 * mixed(i, n), i % 2)
    };
    for test in [
        "abs($y - $w) < 2 && abs($x - $u) < 2",
        "($y - $w) ** 2 + ($x - $u) * ($x - $u) <= 2",
        "sqrt(($y - $w) ** 2 + ($x - $u) ** 2) < 1.5",
        "abs($y - $w) + abs($x - $u) < 2",
        "abs($x - $u) <= $y",
        "$u >= $x && $u - $x <= $y",
        "$u >= $x && ($u - $x) / 2 < 1",
        "abs($x - $u) == 0",
    ] {
        let condition =
            format!("$a = Vertex(ax=$x, ay=$y), $b = Vertex(bx=$u, by=$w), Test({test})");
        assert_join_is_linear(&condition, [&point("a"), &point("b")], |n| n);
    }
}

#[test]
fn overlaps() {
    let booking = |side: &'static str| {
        move |i: usize, n: usize| {
            let start = 3 * mixed(i, n);
            format!(
                "Vertex(side={side}, id={i}, from={start}, to={})",
                start + 2
            )
        }
    };
    for test in [
        "$i <= $j && $s < $f && $t < $e",
        "$i <= $j && max($s, $t) < min($e, $f)",
        "!($e <= $t || $f <= $s) && $i <= $j",
    ] {
        let condition = format!(
            "$a = Vertex(side=l, id=$i, from=$s, to=$e), $b = Vertex(side=r, id=$j, from=$t, to=$f), Test({test})"
        );
        assert_join_is_linear(&condition, [&booking("l"), &booking("r")], |n| n);
    }
}

#[test]
fn what_falls_due_as_a_clock_moves() {
    for (condition, action) in [
        (
            "Test($now - $at >= $ttl)",
            "Unset($v, at), Set($v, late=true)",
        ),
        (
            "Test($at <= $now), Not($v = Vertex(late=_))",
            "Set($v, late=true)",
        ),
        (
            "Test($now - $at >= $ttl), Not(Vertex(about=$v))",
            "Add(Vertex(about=$v, late=true))",
        ),
    ] {
        assert_linear("Vertex(late=true)", |n| {
            let data = lines(n, |i| format!("Vertex(at={}, ttl={})", mixed(i, n), i % 2));
            let condition =
                format!("Vertex(Name=clock, now=$now), $v = Vertex(at=$at, ttl=$ttl), {condition}");
            let ticks = lines(n + 1, |i| format!("Do(Add(Vertex(Name=clock, now={i})))"));
            (data + &*rule(&condition, action) + &*ticks, n)
        });
    }
}
