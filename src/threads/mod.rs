//! Sharing work among threads, with results that do not depend on how many there are.
//!
//! Work is cut into numbered *pieces* by its size alone. Any thread may *prepare* a piece, which only
//! reads. The caller's thread then *takes* the results in order, and that is where anything changes.
//! Threads live only for one call, and with one thread none is started.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

/// More threads than this would only wait for the one that takes the results.
const MOST_THREADS: usize = 64;
/// How many prepared pieces may wait to be taken, for each thread.
const PIECES_AHEAD: usize = 4;

/// How many threads some work may use, the caller's own among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Threads(NonZeroUsize);

impl Default for Threads {
    fn default() -> Self {
        Self::ONE
    }
}

struct State<T> {
    /// The number of the next piece to be taken.
    taken: usize,
    /// From that piece on, each one that some thread has begun, with its result once it is there.
    begun: VecDeque<Option<T>>,
    is_over: bool,
}

struct Queue<T> {
    state: Mutex<State<T>>,
    changed: Condvar,
    pieces: usize,
    most_ahead: usize,
}

/// Ends the work when its thread leaves it, also by a panic, so that no other waits for ever.
struct EndOnDrop<'a, T>(&'a Queue<T>);

impl<T> Drop for EndOnDrop<'_, T> {
    fn drop(&mut self) {
        self.0.lock().is_over = true;
        self.0.changed.notify_all();
    }
}

impl<T> Queue<T> {
    fn lock(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Prepares the first piece that nobody has begun, or if that is not allowed waits for a change.
    fn prepare_or_wait<'a>(
        &'a self,
        mut state: MutexGuard<'a, State<T>>,
        prepare: &mut impl FnMut(usize) -> T,
    ) -> MutexGuard<'a, State<T>> {
        let piece = state.taken + state.begun.len();
        if piece == self.pieces || state.begun.len() == self.most_ahead {
            let woken = self.changed.wait(state);
            return woken.unwrap_or_else(PoisonError::into_inner);
        }
        state.begun.push_back(None);
        drop(state);
        let result = prepare(piece);
        let mut state = self.lock();
        let place = piece - state.taken;
        state.begun[place] = Some(result);
        self.changed.notify_all();
        state
    }

    fn help(&self, mut prepare: impl FnMut(usize) -> T) {
        let _end = EndOnDrop(self);
        let mut state = self.lock();
        while !state.is_over {
            state = self.prepare_or_wait(state, &mut prepare);
        }
    }

    /// The next result. Until it is there, this thread prepares pieces too. `None` if a helper has
    /// panicked.
    fn next(&self, prepare: &mut impl FnMut(usize) -> T) -> Option<T> {
        let mut state = self.lock();
        while !matches!(state.begun.front(), Some(Some(_))) {
            if state.is_over {
                return None;
            }
            state = self.prepare_or_wait(state, prepare);
        }
        state.taken += 1;
        // Waking a helper is slow, so one that has run far ahead rests until there is much to do.
        if state.begun.len() == self.most_ahead / 2 + 1 {
            self.changed.notify_all();
        }
        state.begun.pop_front()?
    }
}

impl Threads {
    pub const ONE: Self = Self(NonZeroUsize::MIN);

    /// 0 means one for each core.
    pub fn new(count: usize) -> Self {
        let cores = || std::thread::available_parallelism().ok();
        let count = NonZeroUsize::new(count).or_else(cores);
        count.map_or(Self::ONE, Self)
    }

    pub fn count(self) -> usize {
        self.0.get()
    }

    /// Prepares the pieces `0..pieces`, and has `take` take each result in order until it breaks
    /// off. Each thread calls `preparer` once, so what that gives may keep buffers of its own.
    pub fn in_order<T: Send, P: FnMut(usize) -> T, B>(
        self,
        pieces: usize,
        preparer: impl Fn() -> P + Sync,
        mut take: impl FnMut(usize, T) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let threads = self.count().min(pieces).min(MOST_THREADS);
        let mut prepare = preparer();
        if threads <= 1 {
            return (0..pieces).try_for_each(|piece| take(piece, prepare(piece)));
        }
        let queue = Queue {
            state: Mutex::new(State {
                taken: 0,
                begun: VecDeque::new(),
                is_over: false,
            }),
            changed: Condvar::new(),
            pieces,
            most_ahead: PIECES_AHEAD * threads,
        };
        std::thread::scope(|scope| {
            let _end = EndOnDrop(&queue);
            for _ in 1..threads {
                // If the system has no thread to give, the others do its share.
                let help = || queue.help(preparer());
                drop(std::thread::Builder::new().spawn_scoped(scope, help));
            }
            for piece in 0..pieces {
                // The scope passes a helper's panic on.
                let Some(result) = queue.next(&mut prepare) else {
                    break;
                };
                take(piece, result)?;
            }
            ControlFlow::Continue(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_come_in_order_until_the_taker_breaks_off() {
        for threads in [1, 2, 4, 9] {
            let mut taken = Vec::new();
            let ending = Threads::new(threads).in_order(
                500,
                || |piece| (0..piece % 7 * 300).fold(piece, |same, _| std::hint::black_box(same)),
                |piece, result| {
                    taken.push(result);
                    if piece == 399 {
                        ControlFlow::Break("enough")
                    } else {
                        ControlFlow::Continue(())
                    }
                },
            );
            assert_eq!(ending, ControlFlow::Break("enough"));
            assert!(taken.into_iter().eq(0..400));
        }
    }

    #[test]
    #[should_panic]
    fn a_panic_in_any_thread_reaches_the_caller() {
        let prepare = || |piece| assert_ne!(piece, 37);
        let _ = Threads::new(4).in_order(100, prepare, |_, ()| ControlFlow::<()>::Continue(()));
    }
}
