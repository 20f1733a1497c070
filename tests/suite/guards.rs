//! `Refuse` and `OnError(skip)`, where scenarios and the model do not reach: messages, counts and stores.

use crate::support::{loaded, printed, rows};
use metarete::{State, Workspace};

const BANK: &str = "Vertex(Name=ann, balance=10.00dec)
    Agent(Name=bank, Rule(Name=covered, Condition($a = Vertex(balance=$b), Test($b < 0)), Action(Refuse($a, owes, $b))))";

#[track_caller]
fn refusal(workspace: &mut Workspace, text: &str) -> String {
    let before = workspace.snapshot().to_text();
    let error = workspace.apply(text).unwrap_err().to_string();
    assert_eq!(workspace.snapshot().to_text(), before);
    error
}

#[test]
fn a_refusal_names_its_rule_and_has_its_values() {
    let mut workspace = loaded(BANK);
    let cases = [
        (
            "Do(Set(ann, balance=-0.50dec))",
            "refused by `bank/covered`: ann owes -0.50",
        ),
        (
            "Vertex(Name=bob, balance=-1) Agent(Name=other)",
            "bob owes -1",
        ),
        (
            "Do(Set(ann, balance=plenty))",
            "`bank/covered` cannot be judged",
        ),
        (
            "Do(Include(bank, Quote(Rule(Name=none, Condition(Vertex()), Action(Refuse())))))",
            "`bank/none`",
        ),
        (
            "Do(Include(bank, Quote(Rule(Action(Derive(Set(nobody, k=1)))))))",
            "would fault `bank`, which has a constraint",
        ),
    ];
    for (text, cause) in cases {
        let error = refusal(&mut workspace, text);
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(workspace.agents().len(), 1);
    let bank = workspace.agent("bank").unwrap();
    assert!(bank.state == State::Active && bank.version == 1 && bank.rules[0].is_constraint);
}

#[test]
fn a_constraint_does_not_wait_for_the_start() {
    for gate in [
        "StartCondition(Vertex(Name=go))",
        "Rule(start=true, Condition(Vertex(Name=go)), Action(Print(go)))",
    ] {
        let mut workspace = loaded(&BANK.replace("Name=bank,", &format!("Name=bank, {gate},")));
        assert!(refusal(&mut workspace, "Vertex(balance=-1)").contains("owes"));
    }
}

#[test]
fn a_move_is_judged_like_any_change() {
    let mut workspace = loaded(BANK);
    workspace
        .apply("Do(Stop(bank)) Do(Add(Vertex(Name=bob, balance=-1)), Save(bob)) Do(Start(bank))")
        .unwrap();
    assert!(refusal(&mut workspace, "Do(Load(bob))").contains("bob owes"));
    assert_eq!(workspace.state("bob"), Some(State::Stored));
    workspace
        .apply("Do(Load(bob), Set(bob, balance=0))")
        .unwrap();
}

#[test]
fn a_misplaced_guard_is_refused_at_load() {
    let cases = [
        (
            "Agent(Name=a, Rule(Action(Refuse(no), Print(1))))",
            "Refuse",
        ),
        ("Do(Refuse(no))", "Refuse"),
        ("Agent(Name=a, OnError(ignore))", "skip"),
        ("Vertex(k=Default($v, 0))", "Default"),
        ("Do(Condition(Vertex(k=Default($v))), Print($v))", "Default"),
    ];
    for (text, cause) in cases {
        let error = Workspace::new().load_text(text).unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("help: "), "{error}");
    }
}

const SENSORS: &str = r#"Vertex(Name=s1, c=10) Vertex(Name=s2, c="n/a") Vertex(Name=s3, c=0)
    Agent(Name=a, OnError(skip),
      Rule(Name=share, Condition($s = Vertex(c=$c)), Action(Print(Eval(10 / $c)))),
      Rule(Name=double, Condition($s = Vertex(c=$c)), Action(Derive(Set($s, twice=Eval($c * 2))))),
      Rule(Name=hot, Condition(Vertex(c=$c), Test($c > 90)), Action(Print($c))))"#;

#[test]
fn skips_and_dropped_candidates_are_counted_with_their_cause() {
    let mut workspace = loaded(SENSORS);
    assert_eq!(printed(&mut workspace), ["1"]);
    workspace.apply("Do(Set(s1, other=1)) Vertex(c=0)").unwrap();
    assert!(printed(&mut workspace).is_empty());
    let rules = workspace.agent("a").unwrap().rules;
    let counts: Vec<[u64; 2]> = rules
        .iter()
        .map(|rule| [rule.skips, rule.dropped])
        .collect();
    assert_eq!(counts, [[3, 0], [1, 0], [0, 1]]);
    assert_eq!(workspace.failures(), 5);
    assert!(
        rules[0]
            .last_skip
            .as_ref()
            .unwrap()
            .contains("division by zero")
    );
    assert!(rules[2].last_dropped.as_ref().unwrap().contains("n/a"));
    let mut why_not = |rule: &str| workspace.why_not(rule).unwrap().to_string();
    assert!(why_not("a/share").contains("it has skipped 3 matches"));
    assert!(why_not("a/hot").contains("has dropped 1 candidate"));
}

#[cfg(feature = "cli")]
#[test]
fn the_summary_of_a_run_has_the_counts() {
    let finished = crate::support::command::run(&["run", "-"], SENSORS);
    assert_eq!(finished.status, 0);
    for line in [
        "a/share: 2 skips; the latest: ",
        "a/hot: 1 dropped candidate; the latest: ",
    ] {
        assert!(finished.err.contains(line), "{}", finished.err);
    }
}

#[test]
fn a_limit_still_faults_and_a_rule_overrides_its_agent() {
    let mut workspace = loaded(
        "Agent(Name=big, OnError(skip), Rule(Action(ForEach(Condition($i = Each(range(0, 500))), Add(Vertex(i=$i))))))
         Agent(Name=strict, OnError(skip), Rule(OnError(fault), Action(Print(Eval(1 / 0)))))",
    );
    let mut limits = workspace.limits();
    limits.max_matches = 100;
    workspace.set_limits(limits);
    assert_eq!(workspace.settle().faults.len(), 2);
    assert!(rows(&workspace, "$v = Vertex()").is_empty());
}

#[cfg(feature = "embedded")]
#[test]
fn a_store_that_breaks_a_constraint_opens_with_a_warning() {
    let folder = tempfile::tempdir().unwrap();
    let url = folder.path().join("store").display().to_string();
    Workspace::open(&url).unwrap().load_text(BANK).unwrap();
    metarete::Store::open(&url)
        .unwrap()
        .update("Vertex(Name=ann, balance=-1)", &[])
        .unwrap();
    let mut workspace = Workspace::new();
    let store = metarete::Store::open(&url).unwrap();
    let warnings = workspace.attach(store).unwrap().warnings;
    assert!(
        warnings[0]
            .message()
            .contains("`bank/covered` is broken: ann owes -1")
    );
    workspace.apply("Vertex(Name=bob, balance=1)").unwrap();
    assert!(refusal(&mut workspace, "Do(Set(ann, balance=-2))").contains("owes -2"));
    workspace.detach();
    #[cfg(feature = "cli")]
    assert!(
        crate::support::command::run(&["run", "--store", &url], "")
            .err
            .contains("is broken")
    );
    workspace.apply("Do(Set(ann, balance=0))").unwrap();
}

#[test]
fn a_failing_expression_counts_just_if_the_rest_of_the_condition_holds() {
    let tests = [
        "Test($kg > 100)",
        "Test($kg > 100), Test($kg < 900)",
        "$twice = Eval($kg * 2), Test($twice > 200)",
        "Vertex(limit=Eval($kg * 2))",
        "Vertex(limit=$most), Test($kg > $most)",
        "Vertex(limit=$most), Test($kg * 2 == $most)",
    ];
    let scopes = [
        "Edge(vS=van, vE=$x)",
        "Not(Vertex(Name=off), Not(Edge(vS=van, vE=$x)))",
        "$x = Vertex(on=true)",
    ];
    for (test, scope) in tests
        .into_iter()
        .flat_map(|test| scopes.map(|scope| (test, scope)))
    {
        let mut workspace = loaded(&format!(
            "Vertex(Name=off, limit=100) Agent(Name=a, Rule(Condition($x = Vertex(kg=$kg), {test}, {scope}), Action(Refuse())))"
        ));
        workspace.apply("Vertex(Name=piano, kg=heavy)").unwrap();
        let error = refusal(
            &mut workspace,
            "Edge(vS=van, vE=piano) Vertex(Name=piano, on=true)",
        );
        assert!(
            error.contains("cannot be judged") && error.contains("heavy"),
            "{test}, {scope}: {error}"
        );
        workspace
            .apply("Vertex(kg=unknown) Do(Stop(a)) Do(Start(a))")
            .unwrap();
    }
}
