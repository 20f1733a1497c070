//! Plans as people read them, and the warning that every pair must be tried.

use super::rule;
use crate::support::loaded;

fn warnings(condition: &str, action: &str) -> Vec<String> {
    let plans = loaded(&rule(condition, action)).plans();
    plans[0]
        .warnings
        .iter()
        .map(|warning| warning.message().into())
        .collect()
}

#[test]
fn a_plan_speaks_in_the_authors_terms() {
    let condition = "$p = Vertex(kg=$kg), Test($kg > 0), $b = Vertex(low=$low, high=$high), Test($low <= $kg && $kg < $high)";
    let plans = loaded(&rule(condition, "Add(Edge($p, $b))")).plans();
    let expected = "\
to search everything:
  go through every $p = Vertex(kg=$kg) where $kg > 0
  find $b = Vertex(low=$low, high=$high) by a range of $low and $high
  test $low <= $kg && $kg < $high
for a new $p = Vertex(kg=$kg) where $kg > 0:
  find $b = Vertex(low=$low, high=$high) by a range of $low and $high
  test $low <= $kg && $kg < $high
for a new $b = Vertex(low=$low, high=$high):
  find $p = Vertex(kg=$kg) where $kg > 0 by a range of $kg
  test $low <= $kg && $kg < $high
";
    assert_eq!((&*plans[0].text, plans[0].warnings.len()), (expected, 0));
}

#[test]
fn only_a_search_of_every_pair_is_warned_of() {
    let tangled = "Vertex(x=$x), Vertex(y=$y), Test($x % $y == 0)";
    let expected = "every pair of `Vertex(x=$x)` and `Vertex(y=$y)` must be tried";
    for (condition, action) in [
        (tangled, "Print($x)"),
        (
            "Vertex(x=$x), Vertex(y=$y), Test($x != $y)",
            "Print($x, $y)",
        ),
        (
            "Vertex(x=$x), Not(Vertex(y=$y), Test($x % $y == 0))",
            "Print($x)",
        ),
        ("", &format!("ForEach(Condition({tangled}), Print($x))")),
    ] {
        let found = warnings(condition, action);
        assert!(
            found.len() == 1 && found[0].contains(expected),
            "{condition}: {found:?}"
        );
    }
    for condition in [
        "Vertex(x=$x), Vertex(y=$x)",
        "Vertex(x=$x), Vertex(Name=settings, y=$y), Test($x % $y == 0)",
        "Vertex(x=$x), Vertex(y=$y), Test($x.abs() == $y + 1)",
        "Vertex(x=$x), $_all = Count(Vertex(y=_))",
    ] {
        assert_eq!(warnings(condition, "Print($x)"), [""; 0], "{condition}");
    }
}
