//! The limit on memory as a whole.
//!
//! The engine does not add up what it holds. It asks the operating system, so scripts, buffers and
//! the allocator's waste all count. That is too slow to do at each step, but memory can fill only
//! so fast. So work that may allocate [ticks](Meter::tick), now and then a tick reads the clock,
//! and the system is asked once enough time has passed to have used up a part of the room that was
//! left.
//!
//! A limit on the address space, as `ulimit -v` and `ulimit -d` set, counts memory that is reserved
//! and never touched. How much of that the allocator holds cannot be seen from outside. So under
//! such a limit the meter also asks the allocator for a large block, and gives it back untouched.

mod system;

pub(crate) use system::{default_limit, free_address_space, is_address_space_limited};

use std::time::{Duration, Instant};

/// The clock is read once in this many ticks. A tick stands for work that allocates up to
/// [`BYTES_PER_TICK`].
const TICKS_PER_READING: usize = 512;
const BYTES_PER_TICK: usize = 1024;
/// More than a thread can fill in a microsecond.
const BYTES_PER_MICROSECOND: u64 = 16 << 10;
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);
const SMALL_COPY: usize = 1 << 20;
/// Left for what a refusal itself needs.
const SPARE_ADDRESS_SPACE: u64 = 48 << 20;

/// The limit for work that needs a second copy of everything for a moment: twice as much, if the
/// process may have it.
pub(crate) fn limit_for_two_copies(limit: u64) -> u64 {
    limit.saturating_mul(2).min(default_limit()).max(limit)
}

/// There is no room for the work to go on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Exhausted;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Meter {
    /// In bytes. 0 is no limit.
    limit: u64,
    ticks: usize,
    next_sample: Option<Instant>,
    /// After a refusal, how far the process may grow before the next. The allocator keeps much of
    /// what was freed, so without this everything that came next would be refused too, although it
    /// needs no new memory.
    tolerated: u64,
    has_refused: bool,
}

impl Meter {
    pub fn new(limit: u64) -> Self {
        Self {
            limit,
            ..Self::default()
        }
    }

    /// Whether any work has been refused since the meter was made.
    pub fn has_refused(&self) -> bool {
        self.has_refused
    }

    /// Fails if one value with this much text could not be copied out safely.
    #[inline]
    pub fn admit_value(&mut self, text_bytes: u64) -> Result<(), Exhausted> {
        if self.limit == 0 || text_bytes <= self.limit / 8 {
            return Ok(());
        }
        self.has_refused = true;
        Err(Exhausted)
    }

    /// Counts steps of work that are checked together, by the next [`tick`](Self::tick).
    #[inline]
    pub fn note_ticks(&mut self, steps: usize) {
        self.ticks += steps;
    }

    /// Counts an allocation that may be much more than a tick's worth.
    #[inline]
    pub fn note_bytes(&mut self, bytes: usize) {
        self.ticks += bytes / BYTES_PER_TICK;
    }

    /// One small step of work. `reserve` gives the bytes that the work may come to need all at
    /// once, as when its largest vector has to move.
    #[inline]
    pub fn tick(&mut self, reserve: impl FnOnce() -> usize) -> Result<(), Exhausted> {
        self.ticks += 1;
        if self.ticks < TICKS_PER_READING {
            Ok(())
        } else {
            self.check(reserve())
        }
    }

    /// A step of copying data out of the graph: `copied` bytes are there already, and `more` are
    /// about to follow. A small copy is never refused, so that what frees memory can still be
    /// stored.
    #[inline]
    pub fn admit_copy(&mut self, copied: usize, more: usize) -> Result<(), Exhausted> {
        if copied + more < SMALL_COPY {
            return Ok(());
        }
        // Whoever takes the copy encodes it once more, and a buffer that grows is there twice for a
        // moment.
        let reserve = 2 * (copied + more);
        if more >= SMALL_COPY {
            self.next_sample = None;
            return self.check(reserve);
        }
        self.note_bytes(more);
        self.tick(|| reserve)
    }

    /// Whether so many more bytes fit. Asking is no refusal.
    pub fn has_room_for(&self, bytes: usize) -> bool {
        bytes < SMALL_COPY || Self::new(self.limit).check(bytes).is_ok()
    }

    /// Like a tick that always reads the clock.
    #[cold]
    pub fn check(&mut self, reserve: usize) -> Result<(), Exhausted> {
        self.ticks = 0;
        let now = Instant::now();
        if self.limit == 0 || self.next_sample.is_some_and(|next| now < next) {
            return Ok(());
        }
        let needed = system::resident() + reserve as u64;
        let room = self.limit.saturating_sub(needed);
        let pause = Duration::from_micros(room / BYTES_PER_MICROSECOND)
            .clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        self.next_sample = Some(now + pause);
        let could_double =
            || system::could_allocate(SPARE_ADDRESS_SPACE + (needed / 3).max(2 * reserve as u64));
        if room > 0 && could_double() {
            self.tolerated = 0;
            return Ok(());
        }
        let ceiling = self.limit.saturating_add(self.limit / 8);
        let is_at_ceiling =
            needed >= ceiling || !system::could_allocate(SPARE_ADDRESS_SPACE + 2 * reserve as u64);
        if needed <= self.tolerated && !is_at_ceiling {
            return Ok(());
        }
        self.has_refused = true;
        self.tolerated = system::resident() + self.limit / 64;
        if is_at_ceiling {
            // Now every tick is checked, or a stream of small transactions would slip through
            // between the samples.
            self.ticks = TICKS_PER_READING;
            self.next_sample = None;
        }
        Err(Exhausted)
    }

    /// Why work was refused.
    pub fn cause(&self) -> String {
        format!(
            "it needs more memory than the limit `max-memory` leaves, which is {} bytes",
            self.limit
        )
    }
}
