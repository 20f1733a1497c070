//! What a load tells of its errors and of its progress.

use super::*;
use metarete::Column;

#[test]
fn an_error_that_repeats_is_shown_a_few_times_and_counted() {
    let log: String = (0..500).map(|day| format!("ann,{day}\n")).collect();
    let chosen = Import::new().column(Column::Name, "name");
    let message = import(chosen, "t.csv", format!("name,day\n{log}"))
        .map(drop)
        .unwrap_err()
        .to_string();
    assert_eq!(
        message.matches("is given two values").count(),
        3,
        "{message}"
    );
    assert!(
        message.contains("496 more like it") && message.contains("| ann,1\n"),
        "{message}"
    );
    let slips = |count: usize| {
        refusal(
            "t.mg",
            (0..count)
                .map(|at| format!("Sensor{at}(a)\n"))
                .collect::<String>(),
        )
    };
    assert_eq!(slips(5).matches("error").count(), 5);
    assert!(
        slips(20).matches("error").count() == 3 && slips(20).contains("\n17 more like it"),
        "{}",
        slips(20)
    );
    assert!(slips(300).contains("at least 97 more like it"));
}

#[test]
fn a_load_that_fails_still_tells_of_shared_ids() {
    let read = |name: &str, text: &str| Import::new().read(name, text.into()).unwrap().source;
    let sources = [
        read("users.csv", "id,at,email\n1,x,a\n"),
        read("orders.csv", "id,at\n1,y\n"),
    ];
    let message = Workspace::new()
        .load_sources(sources)
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("users.csv and orders.csv share 1 id") && message.contains("| 1,y"),
        "{message}"
    );
}

#[test]
fn progress_is_told_up_to_the_end() {
    let seen = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
    let own = seen.clone();
    let import = Import::new()
        .on_progress(move |file, part| own.lock().unwrap().push((file.to_string(), part)));
    let table: String = (0..9000).map(|at| format!("n{at}\n")).collect();
    super::import(import, "t.csv", format!("name\n{table}")).unwrap();
    let seen = seen.lock().unwrap();
    assert!(seen.len() > 1 && seen.is_sorted_by(|a, b| a.1 < b.1));
    assert_eq!(seen.last(), Some(&("t.csv".into(), 1.0)));
}
