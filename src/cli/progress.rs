//! Shows a spinner during long runs on a terminal, and turns Ctrl-C into a flag.

use crossbeam_channel::{Receiver, Sender};
use indicatif::{HumanCount, ProgressBar, ProgressDrawTarget, ProgressStyle, WeakProgressBar};
use std::io::IsTerminal;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// The shell's status for a command ended by SIGINT.
pub const INTERRUPTED: u8 = 130;
/// Work that ends within this time shows no spinner.
const QUIET_START: Duration = Duration::from_millis(700);
const TICK: Duration = Duration::from_millis(120);

/// A flag that the first Ctrl-C sets. A second one ends the process, in case one transaction is
/// taking too long.
pub fn interrupt_flag() -> Arc<AtomicBool> {
    static FLAG: std::sync::LazyLock<Arc<AtomicBool>> = std::sync::LazyLock::new(|| {
        // Without a handler, Ctrl-C still ends the process.
        drop(ctrlc::set_handler(|| {
            if FLAG.swap(true, Ordering::Relaxed) {
                std::process::exit(INTERRUPTED.into());
            }
        }));
        Arc::default()
    });
    FLAG.clone()
}

/// Shows nothing unless standard error is a terminal and the work takes a while.
pub struct Progress {
    bar: ProgressBar,
    spinner: Option<Spinner>,
}

/// The thread that keeps the spinner turning.
struct Spinner {
    /// Nothing is ever sent. Dropping this ends the thread.
    stop: Sender<()>,
    thread: std::thread::JoinHandle<()>,
}

fn spin(bar: &ProgressBar, stopped: &Receiver<()>) {
    let runs_on_after = |time| {
        stopped
            .recv_timeout(time)
            .is_err_and(|error| error.is_timeout())
    };
    if !runs_on_after(QUIET_START) {
        return;
    }
    let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})");
    bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
    bar.set_draw_target(ProgressDrawTarget::stderr());
    while runs_on_after(TICK) {
        bar.tick();
    }
}

impl Progress {
    /// Never shows anything, for a command that writes to standard error as it goes.
    pub fn hidden() -> Self {
        Self {
            bar: ProgressBar::hidden().with_message("loading"),
            spinner: None,
        }
    }

    pub fn start() -> Self {
        let mut progress = Self::hidden();
        if std::io::stderr().is_terminal() {
            let (stop, stopped) = crossbeam_channel::bounded(0);
            let bar = progress.bar.clone();
            let thread = std::thread::spawn(move || spin(&bar, &stopped));
            progress.spinner = Some(Spinner { stop, thread });
        }
        progress
    }

    pub fn fired(&self, firings: u64) {
        self.say(format!("{} firings", HumanCount(firings)));
    }

    pub fn say(&self, message: String) {
        self.bar.set_message(message);
    }

    /// What to call with a file's name and the part of it that has been loaded.
    pub fn of_loading(&self) -> impl Fn(&str, f64) + Send + Sync + 'static {
        let bar = self.spinner.as_ref().map(|_| self.bar.downgrade());
        move |file, fraction| {
            if let Some(bar) = bar.as_ref().and_then(WeakProgressBar::upgrade) {
                bar.set_message(format!("loading {file}: {:.0}%", 100.0 * fraction));
            }
        }
    }

    /// Runs `print` with the spinner out of the way.
    pub fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.suspend(print)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(Spinner { stop, thread }) = self.spinner.take() {
            drop(stop);
            drop(thread.join());
        }
        self.bar.finish_and_clear();
    }
}
