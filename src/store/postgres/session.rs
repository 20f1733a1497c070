//! What a connection sets up on the server before it is used: its settings, and the writer's lock.

use super::link::Link;
use crate::store::{IN_USE, Outcome};
use std::time::Duration;

/// The first key of two advisory locks: the writer's, and the one by which a writer knows its own sessions.
const WRITER_LOCK: i32 = 1_296_519_764;
const TOKEN_LOCK: i32 = WRITER_LOCK + 1;
/// A killed writer's lock lasts until the server notices, which takes it a moment.
const LOCK_TRIES: u32 = 20;
const LOCK_PAUSE: Duration = Duration::from_millis(50);

/// Every statement but a scan goes by an index, and that must not depend on how fresh the statistics are.
/// The keepalives end the session, and so free the lock, half a minute after its client has vanished.
const SETTINGS: &str = "
    SET synchronous_commit = on; SET jit = off; SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SET tcp_user_timeout = 30000";

/// Whether a pooler hands the server's sessions from client to client between transactions.
///
/// Then either one client meets two sessions, or two clients meet the same. Which of the two depends on whether the
/// pooler takes turns or prefers the session that was used last, so both are looked for.
fn shares_sessions(link: &mut Link) -> Outcome<bool> {
    if link.is_direct()? {
        return Ok(false);
    }
    let own = link.backend()?;
    // With no room for a second client, the first has a session to itself.
    let mut other = link.route().connect().ok();
    for _ in 0..3 {
        if link.backend()? != own {
            return Ok(true);
        }
        match other.as_mut().map(Link::backend) {
            Some(Ok(backend)) if backend == own => return Ok(true),
            Some(Ok(_)) => {}
            _ => other = None,
        }
        if link.backend()? != own {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Gives the session its settings. Nothing is set in one that is not this client's alone.
pub(super) fn set_up(link: &mut Link) -> Outcome<()> {
    if shares_sessions(link)? {
        return Err("a pooler in transaction mode, such as PgBouncer, shares its sessions among clients, so the \
                    writer's lock would not hold; use `pool_mode = session`, or connect to the server itself"
            .into());
    }
    link.allow_long_statements()?;
    link.run(SETTINGS)
}

/// Ends any earlier session of the writer with this token. The server may not have noticed that its client has
/// given it up, and then it still has the lock.
pub(super) fn end_earlier(link: &mut Link, token: u32) -> Outcome<()> {
    link.run(&format!(
        "SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_database d ON d.oid = database
         WHERE locktype = 'advisory' AND classid = {TOKEN_LOCK} AND objid = {token} AND objsubid = 2
            AND datname = current_database() AND pid <> pg_backend_pid()"
    ))
}

/// Takes the writer's lock on the current schema. The server lets go of it when the session ends.
pub(super) fn lock(link: &mut Link, token: u32) -> Outcome<()> {
    debug_assert!(i32::try_from(token).is_ok());
    link.run(&format!(
        "SELECT pg_advisory_lock_shared({TOKEN_LOCK}, {token})"
    ))?;
    let attempt =
        format!("pg_try_advisory_lock({WRITER_LOCK}, hashtext(coalesce(current_schema(), '')))");
    for _ in 0..LOCK_TRIES {
        if link.holds(&attempt)? {
            return Ok(());
        }
        std::thread::sleep(LOCK_PAUSE);
    }
    Err(IN_USE.into())
}
