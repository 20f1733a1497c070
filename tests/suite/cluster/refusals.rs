//! Jobs that cannot be done say why.

use super::{job, on};
use crate::support::command::run;
use metarete::process::{Algorithm, Job};

#[track_caller]
fn refused(job: Job, expected: &str) {
    let error = on(1, 2, job).map(drop).unwrap_err().to_string();
    assert!(error.contains(expected), "{error}");
}

fn with_rule(rule: &str) -> Job {
    job(
        Algorithm::agent("x"),
        &format!(
            "Vertex(Name=a, n=0) Edge(a, b) Edge(b, c) Metavertex(Name=m, a)\nAgent(Name=x, Rule(Name=r, {rule}))"
        ),
    )
}

#[test]
fn a_rule_that_cannot_be_distributed_is_refused_by_name_with_the_reason() {
    for (rule, reason) in [
        ("Action(Print(1))", "it has actions"),
        (
            "Condition(Vertex(n=1)), Action(Refuse(no))",
            "it has `Refuse`",
        ),
        (
            "OnError(skip), Action(Derive(Set(a, s=1)))",
            "it has `OnError(skip)`",
        ),
        (
            "Condition(State(a, $s)), Action(Derive(Set(a, s=$s)))",
            "it asks for a `State`",
        ),
        (
            "Condition(Agent(Name=$n)), Action(Derive(Set(a, s=$n)))",
            "it reads agents",
        ),
        (
            "Condition(Quote(Rule(Name=$n))), Action(Derive(Set(a, s=$n)))",
            "it reads agents",
        ),
        (
            "Condition(In(x, Vertex(k=$n))), Action(Derive(Set(a, s=$n)))",
            "it reads agents",
        ),
        (
            "Condition(Not(In(e, Vertex()))), Action(Derive(Metaedge(Name=e, a, b, c)))",
            "it looks inside an edge",
        ),
        (
            "Condition(Not(Vertex(on=true))), Action(Derive(Set(a, on=true)))",
            "it is not stratified",
        ),
        (
            "Condition($e = Edge(), $f = Edge(), Test($e < $f)), Action(Derive(Edge(a, c)))",
            "it orders derived elements",
        ),
        (
            "Condition(Edge($p, _)), Action(Derive($n = Vertex(of=$p), Set(a, first=$n)))",
            "it orders derived elements",
        ),
    ] {
        refused(
            with_rule(rule),
            &format!("the rule `x/r` cannot be distributed: {reason}"),
        );
        refused(with_rule(rule), "data.mg:2:15");
    }
}

#[test]
fn a_derivation_that_faults_in_the_engine_fails_the_job() {
    for (facts, cause) in [
        ("Set(a, q=Eval(1 / $n))", "division by zero"),
        ("Set(ghost, q=1)", "there is no node `ghost`"),
        ("Set(x, q=1)", "`x` is an agent"),
        ("Set(a, Name=b)", "`Name` is part of an element's identity"),
        (
            "Include(a, m)",
            "containment would have a cycle through `a`",
        ),
        (
            "Vertex(Name=Eval($n + 0.5))",
            "a name is text or an integer",
        ),
    ] {
        refused(
            with_rule(&format!("Condition(Vertex(n=$n)), Action(Derive({facts}))")),
            &format!("the rule `x/r` fails: {cause}"),
        );
    }
    let lenient = on(
        1,
        2,
        with_rule("Condition(Vertex(n=$n), Test(1 / $n > 0)), Action(Derive(Set(a, q=1)))"),
    )
    .unwrap();
    assert!(lenient.changes == 0 && lenient.warnings[0].message().contains("division by zero"));
}

#[test]
fn runaways_stop_at_their_limits() {
    let counter = || with_rule("Condition(Vertex(n=$n)), Action(Derive(Vertex(n=Eval($n + 1))))");
    refused(
        counter().max_rounds(30),
        "the rule `x/r` has not settled after 30 rounds",
    );
    refused(
        counter().max_rows(40),
        "the rule `x/r` derives more than 40 facts",
    );
    refused(
        job(Algorithm::pagerank(), "Edge(vS=a, vE=b)").max_rounds(3),
        "has not ended by round 3",
    );
    let product = "$a = Vertex(), $b = Vertex(), $c = Vertex(), $d = Vertex()";
    refused(
        with_rule(&format!(
            "Condition({product}), Action(Derive(Vertex(Name=z, k=[$a, $b, $c, $d])))"
        ))
        .max_rows(40),
        "makes more than 40 rows",
    );
    refused(
        job(Algorithm::triangles(), "Edge(a, b) Edge(c, d)")
            .query(product)
            .max_rows(40),
        "makes more than 40 rows",
    );
}

#[test]
fn unknown_names_and_bad_weights_are_named() {
    let paths = |source: &str| {
        job(
            Algorithm::shortest_paths(source),
            "Metavertex(Name=m, a) Edge(a, b, w=-1, t=far)",
        )
    };
    refused(paths("nobody"), "is named `nobody`");
    refused(paths("a").inside("nowhere"), "is named `nowhere`");
    refused(
        paths("b").inside("m"),
        "the source `b` is not one of the selected nodes",
    );
    refused(
        paths("a").weight("w"),
        "the weight w=-1 of the edge from `a` to `b` is negative",
    );
    refused(
        paths("a").weight("t"),
        "t=far of the edge from `a` to `b` is not a number",
    );
    refused(paths("a").weight("km"), "no edge has the attribute `km`");
    refused(
        paths("a").select("Test(true)"),
        "the selection picks no element",
    );
    refused(
        paths("a").query("Agent()"),
        "the query cannot be distributed",
    );
    refused(
        job(Algorithm::agent("route"), "Agent(Name=routes)"),
        "did you mean `routes`?",
    );
    refused(
        job(Algorithm::agent("f"), "FunctionAgent(Name=f)"),
        "is a function agent",
    );
}

#[test]
fn slips_on_the_command_line_are_bad_usage() {
    let hosts = tempfile::NamedTempFile::new().unwrap();
    for (listed, flags, expected) in [
        (
            "",
            "--algorithm pagerank --weight w",
            "`--weight` goes only with",
        ),
        ("", "--algorithm shortest-paths", "--source"),
        ("", "--algorithm pagerank --workers 0", "1 to 256 workers"),
        ("", "--algorithm pagerank --query Vertex(", "query:1:"),
        (
            "",
            "--algorithm pagerank --index 0 --hosts",
            "has no `host:port` line",
        ),
        (
            "127.0.0.1:1\n127.0.0.1",
            "--algorithm pagerank --index 0 --hosts",
            ":2: expected `host:port`",
        ),
        (
            "127.0.0.1:1\n127.0.0.1:2",
            "--algorithm pagerank --index 2 --hosts",
            "numbered 0 to 1",
        ),
        (
            "127.0.0.1:1\n127.0.0.1:1",
            "--algorithm pagerank --index 1 --hosts",
            "among the hosts twice",
        ),
    ] {
        std::fs::write(&hosts, listed).unwrap();
        let mut arguments: Vec<&str> = ["process", "-"]
            .into_iter()
            .chain(flags.split(' '))
            .collect();
        arguments.extend(hosts.path().to_str().filter(|_| flags.ends_with("--hosts")));
        let finished = run(&arguments, "Edge(a, b)");
        assert!(
            finished.status == 2 && finished.err.contains(expected) && finished.out.is_empty(),
            "{flags}: {}",
            finished.err
        );
    }
}
