//! The keywords of `[harq]`.

use hoplab_mac::{
    AssistedFeedback, Budget, BuiltInPolicy, Combining, Dummy, GroupScheduling, Listening,
    Recovery, SchedulingMode, Timing,
};
use hoplab_wire::Codebook;

pub(crate) type Names<T, const N: usize> = [(T, &'static str); N];

pub(super) const COMBININGS: Names<Combining, 3> =
    [(Combining::Chase, "chase"), (Combining::CcIr, "cc-ir"), (Combining::CtcIr, "ctc-ir")];
pub(super) const POLICIES: Names<BuiltInPolicy, 4> = [
    (BuiltInPolicy::RoundRobin, "round-robin"),
    (BuiltInPolicy::ProportionalFair, "proportional-fair"),
    (BuiltInPolicy::MaxRate, "max-rate"),
    (BuiltInPolicy::Deadline, "deadline"),
];
pub(super) const BUDGETS: Names<Budget, 2> = [(Budget::Path, "path"), (Budget::Hop, "hop")];
pub(super) const CODEBOOKS: Names<Codebook, 2> =
    [(Codebook::HopCyclic, "cyclic"), (Codebook::HopFree, "free")];
/// Whether HARQ RS Reports may travel in HARQ allocations.
pub(super) const RS_REPORTS: Names<bool, 2> = [(false, "outside-harq"), (true, "any-grant")];
pub(super) const RECOVERIES: Names<Recovery, 3> =
    [(Recovery::Shared, "shared"), (Recovery::Dedicated, "dedicated"), (Recovery::None, "none")];
pub(super) const DUMMIES: Names<Dummy, 3> =
    [(Dummy::Pilots, "pilots"), (Dummy::Amplify, "amplify"), (Dummy::Skip, "skip")];

pub(super) const FEEDBACKS: Names<AssistedFeedback, 3> = [
    (AssistedFeedback::Direct, "direct"),
    (AssistedFeedback::Encoded, "encoded"),
    (AssistedFeedback::Compact, "compact"),
];
pub(super) const SCHEDULINGS: Names<GroupScheduling, 2> =
    [(GroupScheduling::HopByHop, "hop-by-hop"), (GroupScheduling::PreScheduled, "pre-scheduled")];

pub(crate) const SCHEDULERS: Names<SchedulingMode, 2> =
    [(SchedulingMode::Centralised, "centralised"), (SchedulingMode::Distributed, "distributed")];
pub(super) const TIMINGS: Names<Timing, 3> = [
    (Timing::Asynchronous, "asynchronous"),
    (Timing::Partial, "partial"),
    (Timing::Synchronous, "synchronous"),
];
/// Whether a dedicated channel's retransmissions are asynchronous.
pub(super) const RETRANSMISSIONS: Names<bool, 2> = [(false, "synchronous"), (true, "asynchronous")];
/// Whether an assignment IE grants such a retransmission.
pub(super) const RETRY_GRANTS: Names<bool, 2> = [(false, "retx-ie"), (true, "assignment")];
pub(super) const LISTENINGS: Names<Listening, 2> =
    [(Listening::Always, "always"), (Listening::Scheduled, "scheduled")];
