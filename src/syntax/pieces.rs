//! Parsing a text into [passages](super::passage), a piece at a time and on several threads.
//!
//! Where a statement starts is known only once all before it has been read. But in a large file, a
//! line that begins with a head such as `Vertex` nearly always starts one. So the text is cut before such
//! lines, and each piece is parsed by itself. Its result is used only if the piece before it did end
//! there, and only up to its first error, which may be due to the cut. One parser that sees the whole
//! text reads what is left, and it alone reports errors.

use super::passage::{Passage, Spares};
use super::plain::{PlainReader, RecentKeys};
use super::{Context, Keyword, MAX_ERRORS, Parser, Problem};
use crate::threads::Threads;
use std::ops::{ControlFlow, Range};

/// About this many bytes make a piece, so that its passage stays in the cache. Debug builds cut even
/// small texts, so that every test goes through this file.
const PIECE: usize = if cfg!(debug_assertions) {
    100
} else {
    48 << 10
};

/// Whether a line begins with a head that can stand at the top level.
fn starts_statement(line: &str) -> bool {
    let length = line.bytes().take_while(u8::is_ascii_alphabetic).count();
    let head = Keyword::parse(&line[..length]);
    head.is_some_and(|head| head.is_data() || head.is_agent() || head == Keyword::Do)
}

/// Where the pieces start, and last where the text ends.
fn cuts(text: &str) -> Vec<usize> {
    let bytes = text.as_bytes();
    let mut cuts = vec![0];
    let mut from = PIECE;
    while let Some(rest) = bytes.get(from..) {
        let mut line_starts = memchr::memchr_iter(b'\n', rest).map(|at| from + at + 1);
        let Some(cut) = line_starts.find(|&at| starts_statement(&text[at..])) else {
            break;
        };
        cuts.push(cut);
        from = cut + PIECE;
    }
    cuts.push(text.len());
    cuts
}

/// Whether to stop at the first statement that has an error.
#[derive(Clone, Copy, PartialEq)]
enum OnError {
    Stop,
    GoOn,
}

/// Reads statements until one starts at `end` or beyond, or there are enough for a passage.
fn read_passage(
    parser: &mut Parser<'_>,
    end: usize,
    on_error: OnError,
    spares: &Spares,
) -> Passage {
    let mut passage = spares.take();
    let mut keys = RecentKeys::default();
    let end = end.min(parser.scanner.at + 2 * PIECE);
    while parser.scanner.problems.len() < MAX_ERRORS {
        let before = parser.scanner.at;
        parser.scanner.skip(Context::Term);
        let mut reader = PlainReader {
            scanner: &mut parser.scanner,
            passage: &mut passage,
            keys: &mut keys,
        };
        let is_done = reader.scanner.at >= end;
        let term = if is_done || reader.statement() {
            None
        } else {
            parser.next()
        };
        if on_error == OnError::Stop && !parser.scanner.problems.is_empty() {
            parser.scanner.at = before;
            break;
        }
        if let Some(term) = term {
            passage.add_term(term);
        }
        if is_done {
            break;
        }
    }
    passage
}

/// The statements of a piece as far as they are sound, and where they end.
fn read_alone(text: &str, base: usize, piece: Range<usize>, spares: &Spares) -> (Passage, usize) {
    let mut parser = Parser::new(&text[..piece.end], base);
    parser.scanner.at = piece.start;
    let passage = read_passage(&mut parser, piece.end, OnError::Stop, spares);
    (passage, parser.scanner.at)
}

/// Calls `take` with all the statements of a text, in order. Gives the errors of syntax. `base` is the
/// position of the text's first byte.
pub(crate) fn parse_passages(
    text: &str,
    base: usize,
    threads: Threads,
    mut take: impl FnMut(&mut Passage),
) -> Vec<Problem> {
    let mut parser = Parser::new(text, base);
    let spares = Spares::default();
    let mut take = |mut passage: Passage| {
        take(&mut passage);
        spares.give(passage);
    };
    let read_up_to = |parser: &mut Parser<'_>, end: usize, take: &mut dyn FnMut(Passage)| {
        while parser.scanner.at < end && parser.scanner.problems.len() < MAX_ERRORS {
            take(read_passage(parser, end, OnError::GoOn, &spares));
        }
    };
    if text.len() <= PIECE {
        read_up_to(&mut parser, text.len(), &mut take);
        return parser.finish();
    }
    let cuts = cuts(text);
    let prepare = |piece: usize| read_alone(text, base, cuts[piece]..cuts[piece + 1], &spares);
    let _ = threads.in_order(
        cuts.len() - 1,
        || prepare,
        |piece, (passage, end)| {
            if parser.scanner.at == cuts[piece] {
                parser.scanner.at = end;
                take(passage);
            } else {
                spares.give(passage);
            }
            read_up_to(&mut parser, cuts[piece + 1], &mut take);
            if parser.scanner.problems.len() < MAX_ERRORS {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        },
    );
    parser.finish()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::syntax::Term;

    /// Statements and scraps of them, among which some hide a line that seems to start a statement.
    const PARTS: [&str; 24] = [
        "Vertex(Name=a, x=1, y=-2.5e3, z=\"q\\n\", t=TRUE)\n",
        "Edge(Name=e, vS=a, vE=2, Key=1.0, w=99999999999999999)\n",
        "Edge(vS=é, vE='b c', eo=false);\n",
        "Metavertex(Name=m, k=a.b-c, a, 3,\nVertex(n=1),\nEdge(vS=a, vE=b))\n",
        "vertex( name=b ,x=y, ) . ",
        "Vertex()",
        "$v = \nVertex(l=[1, 2])\n",
        "Vertex(s=`one\nVertex(Name=hidden)\ntwo`)\n",
        "/* old\nVertex(Name=gone)\n*/",
        "// a note\n",
        "Do(Print(\"x\"))\n",
        "Vertex(x=1\n",
        "Vertex(x=1a)\n",
        "Vertex(x==1)\n",
        "Vertex(x=y=1)\n",
        "Vertex(x=Vertex())\n",
        "Vertex(x=_, _y=1)\n",
        "Vertex(Name=a, Name=b)\n",
        "Edge(vS=a)\n",
        "Vertex(x=\"open)\n",
        "= 1\n",
        ")\n",
        "/*",
        "Vertex\n(x=1)\n",
    ];

    #[test]
    fn pieces_give_what_the_parser_gives() {
        let mut plain = 0;
        for seed in 0..600 {
            let mut random = fastrand::Rng::with_seed(seed);
            let choices = if seed % 2 == 0 { 11 } else { PARTS.len() };
            let text: String = (0..random.usize(..40))
                .map(|_| PARTS[random.usize(..choices)])
                .collect();
            let mut parser = Parser::new(&text, 1);
            let expected: Vec<Term> = parser.by_ref().collect();
            let mut found = Vec::new();
            let problems =
                parse_passages(&text, 1, Threads::new(1 + seed as usize % 4), |passage| {
                    let mut at = 0;
                    while let Some(entry) = passage.entries().get(at) {
                        plain += usize::from(matches!(entry, crate::syntax::Entry::Plain { .. }));
                        found.push(passage.to_term(at, &mut |_| None));
                        at += entry.extent();
                    }
                });
            assert_eq!(found, expected, "{text}");
            assert_eq!(
                format!("{problems:?}"),
                format!("{:?}", parser.finish()),
                "{text}"
            );
        }
        assert!(plain > 2000, "{plain}");
    }
}
