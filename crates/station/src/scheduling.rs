//! How the system shares the cores among a station's threads and everything else.
//!
//! A policy or a niceness that the user has chosen always stays.

use thread_priority::{
    NormalThreadSchedulePolicy, RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy,
    set_thread_priority_and_policy, thread_native_id, thread_schedule_policy,
};

/// Which of its 100 priorities the crate turns into a niceness of 0.
const NOT_NICE: u8 = 47;

const USUAL: ThreadSchedulePolicy = ThreadSchedulePolicy::Normal(NormalThreadSchedulePolicy::Other);

/// Round robin, so that stations which share a machine take turns.
const REAL_TIME: ThreadSchedulePolicy =
    ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::RoundRobin);

/// A thread's real-time priority. All are below those of the kernel's interrupt threads, at 50.
#[derive(Clone, Copy)]
pub(crate) enum Urgency {
    /// It decodes, which takes long.
    Listener = 10,
    /// It moves samples to or from the radio, which is brief and cannot wait.
    Radio = 11,
}

/// While this lives, its thread and the threads which that starts come before all ordinary work.
pub(crate) struct RealTime(());

/// The system does not allow this user real-time priority.
pub(crate) struct Refused;

impl RealTime {
    /// `None` if the user has chosen otherwise.
    pub(crate) fn ask(urgency: Urgency) -> Result<Option<Self>, Refused> {
        if !is_default() {
            return Ok(None);
        }
        if set(REAL_TIME, urgency as u8) { Ok(Some(Self(()))) } else { Err(Refused) }
    }
}

impl Drop for RealTime {
    fn drop(&mut self) {
        // Any thread may step down.
        set(USUAL, NOT_NICE);
    }
}

impl Refused {
    pub(crate) fn advise(&self) {
        let user = std::env::var("USER").unwrap_or("YOUR_NAME".into());
        tracing::info!(
            "real-time priority is not allowed, so other programs can make bursts late; add the \
             line `{user} - rtprio 20` to /etc/security/limits.conf, and log in again"
        );
    }
}

/// Keeps this thread, and those that it starts, from taking a core when they wake. Where stations
/// take turns, the one that they would interrupt is often the one that all wait for.
#[cfg(target_os = "linux")]
pub(crate) fn wait_for_a_free_core() {
    if is_default() {
        // Where that is refused, the run is only slower.
        set(ThreadSchedulePolicy::Normal(NormalThreadSchedulePolicy::Batch), NOT_NICE);
    }
}

fn is_default() -> bool {
    thread_schedule_policy() == Ok(USUAL) && rustix::process::getpriority_process(None) == Ok(0)
}

fn set(policy: ThreadSchedulePolicy, priority: u8) -> bool {
    priority.try_into().map(ThreadPriority::Crossplatform).is_ok_and(|priority| {
        set_thread_priority_and_policy(thread_native_id(), priority, policy).is_ok()
    })
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    /// The thread's niceness, real-time priority and policy, as Linux reports them (proc_pid_stat(5)).
    fn scheduling() -> [i32; 3] {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        let fields: Vec<_> = stat.rsplit_once(") ").unwrap().1.split(' ').collect();
        [19, 40, 41].map(|field| fields[field - 3].parse().unwrap())
    }

    #[test]
    fn real_time_lasts_as_long_as_its_guard_and_leaves_a_nice_thread_alone() {
        for extra_niceness in [0, 3] {
            let check = move || {
                rustix::process::nice(extra_niceness).unwrap();
                let before = scheduling();
                let granted = RealTime::ask(Urgency::Radio);
                let is_granted = matches!(granted, Ok(Some(_)));
                assert_eq!(matches!(granted, Ok(None)), before != [0, 0, 0]);
                assert_eq!(scheduling(), if is_granted { [0, 11, 2] } else { before });
                drop(granted);
                assert_eq!(scheduling(), before);
            };
            std::thread::spawn(check).join().unwrap();
        }
    }

    #[test]
    fn only_the_default_scheduling_changes_and_never_its_niceness() {
        for extra_niceness in [0, 3] {
            let check = move || {
                rustix::process::nice(extra_niceness).unwrap();
                let before = scheduling();
                wait_for_a_free_core();
                assert_eq!(scheduling(), if before == [0, 0, 0] { [0, 0, 3] } else { before });
            };
            std::thread::spawn(check).join().unwrap();
        }
    }
}
