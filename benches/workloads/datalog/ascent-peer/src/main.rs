//! The same rules, compiled ahead of time by Ascent, on one thread. It keeps nothing up to date.
//!
//! `ascent-peer WORKLOAD` reads each relation from a CSV file in the current folder, and prints the
//! size of `out`.

use ascent::ascent_run;

fn read(relation: &str) -> Vec<(u32, u32)> {
    let path = format!("{relation}.csv");
    let text = std::fs::read_to_string(path).expect("the benchmark has written the relation");
    let number = |cell: &str| cell.parse().expect("a cell is a number");
    let pair = |line: &str| {
        let (from, to) = line.split_once(',').expect("a row has two cells");
        (number(from), number(to))
    };
    text.lines().map(pair).collect()
}

fn main() {
    let workload = std::env::args().nth(1).expect("a workload is named");
    let size = match workload.as_str() {
        "reach" => ascent_run! {
            relation link(u32, u32) = read("link");
            relation out(u32, u32);
            out(a, b) <-- link(a, b);
            out(a, c) <-- out(a, b), link(b, c);
        }
        .out
        .len(),
        "generation" => ascent_run! {
            relation parent(u32, u32) = read("parent");
            relation out(u32, u32);
            out(a, b) <-- parent(p, a), parent(p, b), if a != b;
            out(a, b) <-- out(p, q), parent(p, a), parent(q, b);
        }
        .out
        .len(),
        "pointers" => ascent_run! {
            relation address(u32, u32) = read("address");
            relation copy(u32, u32) = read("copy");
            relation load(u32, u32) = read("load");
            relation store(u32, u32) = read("store");
            relation out(u32, u32);
            out(p, x) <-- address(p, x);
            out(p, x) <-- copy(p, q), out(q, x);
            out(p, y) <-- load(p, q), out(q, x), out(x, y);
            out(x, y) <-- store(p, q), out(p, x), out(q, y);
        }
        .out
        .len(),
        "rings" => ascent_run! {
            relation pays(u32, u32) = read("pays");
            relation out(u32, u32);
            out(a, b) <-- pays(a, b), pays(b, c), pays(c, a);
        }
        .out
        .len(),
        "access" => ascent_run! {
            relation member(u32, u32) = read("member");
            relation subgroup(u32, u32) = read("subgroup");
            relation grant(u32, u32) = read("grant");
            relation holds(u32, u32) = read("holds");
            relation ban(u32, u32) = read("ban");
            relation belongs(u32, u32);
            relation covers(u32, u32);
            relation out(u32, u32);
            belongs(u, g) <-- member(u, g);
            belongs(u, h) <-- belongs(u, g), subgroup(g, h);
            covers(g, f) <-- grant(g, f);
            covers(g, d) <-- covers(g, f), holds(f, d);
            out(u, d) <-- belongs(u, g), covers(g, d), !ban(u, g);
        }
        .out
        .len(),
        other => panic!("no workload {other}"),
    };
    println!("{size}");
}
