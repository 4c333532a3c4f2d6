//! How Linux shares the cores among stations that take turns.

use thread_priority::{
    NormalThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy,
    set_thread_priority_and_policy, thread_native_id, thread_schedule_policy,
};

/// Which of its 100 priorities the crate turns into a niceness of 0.
const NOT_NICE: u8 = 47;

/// Keeps this thread, and those that it starts, from taking a core when they wake. The station that
/// they would interrupt is often the one that all wait for.
///
/// A policy or a niceness that the user has chosen stays.
pub(crate) fn wait_for_a_free_core() {
    let [usual, batch] = [NormalThreadSchedulePolicy::Other, NormalThreadSchedulePolicy::Batch]
        .map(ThreadSchedulePolicy::Normal);
    if thread_schedule_policy() == Ok(usual)
        && rustix::process::getpriority_process(None) == Ok(0)
        && let Ok(priority) = NOT_NICE.try_into().map(ThreadPriority::Crossplatform)
    {
        // Where that is refused, the run is only slower.
        let _ = set_thread_priority_and_policy(thread_native_id(), priority, batch);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The thread's niceness and policy, as Linux reports them (proc_pid_stat(5)).
    fn scheduling() -> [i32; 2] {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        let fields: Vec<_> = stat.rsplit_once(") ").unwrap().1.split(' ').collect();
        [19, 41].map(|field| fields[field - 3].parse().unwrap())
    }

    #[test]
    fn only_the_default_scheduling_changes_and_never_its_niceness() {
        for extra_niceness in [0, 3] {
            let check = move || {
                rustix::process::nice(extra_niceness).unwrap();
                let before = scheduling();
                wait_for_a_free_core();
                assert_eq!(scheduling(), if before == [0, 0] { [0, 3] } else { before });
            };
            std::thread::spawn(check).join().unwrap();
        }
    }
}
