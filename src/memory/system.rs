//! What the operating system says about this process's memory.

use std::sync::LazyLock;
use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, System};

/// The process's limits on what it may map, in bytes.
#[derive(Clone, Copy, Default)]
struct MappingLimits {
    /// On all of its address space, as `ulimit -v` sets it.
    all: Option<u64>,
    /// On what it can write to, as `ulimit -d` sets it.
    data: Option<u64>,
}

static MAPPING_LIMITS: LazyLock<MappingLimits> = LazyLock::new(mapping_limits);

static DEFAULT_LIMIT: LazyLock<u64> = LazyLock::new(|| {
    let limits = physical_limits()
        .unwrap_or_default()
        .into_iter()
        .chain([MAPPING_LIMITS.all, MAPPING_LIMITS.data]);
    limits
        .flatten()
        .filter(|&bytes| bytes > 0)
        .min()
        .map_or(0, |bytes| bytes / 4 * 3)
});

/// Three quarters of what the machine, the control group and the process's own limits allow. 0 if
/// none is known.
pub(crate) fn default_limit() -> u64 {
    *DEFAULT_LIMIT
}

#[cfg(unix)]
fn mapping_limits() -> MappingLimits {
    use rustix::process::{Resource, getrlimit};
    MappingLimits {
        all: getrlimit(Resource::As).current,
        data: getrlimit(Resource::Data).current,
    }
}

#[cfg(not(unix))]
fn mapping_limits() -> MappingLimits {
    MappingLimits::default()
}

/// The machine's memory, and the limit of the process's control group or of one above it.
fn physical_limits() -> Option<[Option<u64>; 2]> {
    let mut system = System::new().ok()?;
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let own = sysinfo::get_current_pid().ok().and_then(|pid| {
        let only_the_process = ProcessRefreshKind::nothing().without_tasks();
        system.refresh_processes_specifics(
            ProcessesToUpdate::Some(&[pid]),
            false,
            only_the_process,
        );
        system.process(pid)?.cgroup_limits()
    });
    let cgroup = own.or_else(|| system.cgroup_limits());
    Some([
        Some(system.total_memory()),
        cgroup.map(|limits| limits.total_memory),
    ])
}

/// The bytes of the process that are in physical memory, or 0 if the system does not say.
pub(super) fn resident() -> u64 {
    memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem as u64)
}

pub(crate) fn is_address_space_limited() -> bool {
    MAPPING_LIMITS.all.is_some() || MAPPING_LIMITS.data.is_some()
}

/// The bytes that count against the limit on data, if the system says. The program's code does not count, nor does
/// the space that the C library reserves for each thread, so this may be far less than all that is mapped.
fn mapped_data() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|own| own.strip_prefix("VmData:"))?;
    let kibibytes: u64 = line.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes << 10)
}

/// How many more bytes the process may map, if there is a limit.
pub(crate) fn free_address_space() -> Option<u64> {
    if !is_address_space_limited() {
        return None;
    }
    let MappingLimits { all, data } = *MAPPING_LIMITS;
    let mapped = memory_stats::memory_stats()?.virtual_mem as u64;
    let free_of_all = all.map(|limit| limit.saturating_sub(mapped));
    let free_of_data = data.map(|limit| limit.saturating_sub(mapped_data().unwrap_or(mapped)));
    free_of_all.into_iter().chain(free_of_data).min()
}

/// False if a limit on the address space would make an allocation of this size fail.
pub(super) fn could_allocate(bytes: u64) -> bool {
    // Some of the free space may be needed for a stack, so the allocator is not asked while there
    // is plenty.
    if free_address_space().is_none_or(|free| free / 2 >= bytes) {
        return true;
    }
    let mut block = Vec::<u8>::new();
    let is_granted =
        usize::try_from(bytes).is_ok_and(|bytes| block.try_reserve_exact(bytes).is_ok());
    std::hint::black_box(&block);
    is_granted
}
