use crate::support::root;
use metarete::Source;

#[track_caller]
fn formatted(text: &str) -> String {
    let once = Source::new("f", text)
        .formatted()
        .unwrap_or_else(|errors| panic!("{}", errors[0]));
    assert_eq!(Source::new("f", &once).formatted().unwrap(), once);
    once
}

#[test]
fn spelling_and_space_become_canonical_and_comments_stay() {
    let text = "% top\r\nvertex( name = 'a' ,url=\"x://%\" ,).  EDGE(a,b) // end\n\n\n\nMetavertex(Name=m, // why\n a /* b */, k = /* odd */ 1\n // last\n)\n\
        Do(Print(Eval(1+2 /* in */), Eval((7%2)*3), `raw`))";
    let expected = "% top\nVertex(Name=a, url=\"x://%\")\nEdge(a, b) // end\n\nMetavertex(Name=m, // why\n  a, /* b */\n  k = /* odd */ 1\n  // last\n)\n\
        Do(Print(Eval(1+2 /* in */), Eval(7 % 2 * 3), `raw`))\n";
    assert_eq!(formatted(text), expected);
    assert_eq!(formatted(""), "");
    assert_eq!(
        Source::new("f", "Vertex(").formatted().unwrap_err().len(),
        1
    );
}

#[test]
fn a_comment_anywhere_in_any_case_is_kept() {
    let mut random = fastrand::Rng::with_seed(8);
    let folders = [
        "agents",
        "agents/monitoring",
        "agents/pricing",
        "tests/conformance/time",
        "tests/scenarios",
        "tests/conformance/data",
        "tests/conformance/agents",
        "tests/conformance/rules",
    ];
    let mut files = 0;
    for entry in folders
        .into_iter()
        .flat_map(|folder| std::fs::read_dir(root(folder)).unwrap())
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|own| own == "mg"))
    {
        let mut text = std::fs::read_to_string(entry).unwrap();
        assert_eq!(
            formatted(&text).matches("//").count(),
            text.matches("//").count()
        );
        for _ in 0..20 {
            let places: Vec<usize> = text
                .match_indices(['(', ',', '=', ')'])
                .map(|found| found.0 + 1)
                .collect();
            let mut marked = text.clone();
            marked.insert_str(
                random.choice(places).unwrap(),
                ["/* mark */", "// mark\n"][random.usize(..2)],
            );
            text = if Source::new("f", &marked)
                .formatted()
                .is_err_and(|errors| !errors[0].message().contains("laid out"))
            {
                text
            } else {
                marked
            };
        }
        assert_eq!(
            formatted(&text).matches(" mark").count(),
            text.matches(" mark").count()
        );
        assert!(
            text.contains("/* mark */") || text.contains("// mark\n"),
            "no comment was accepted in {text}"
        );
        files += 1;
    }
    assert!(files >= 30, "{files} files");
}
