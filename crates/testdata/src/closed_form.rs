//! Loss and cost of multi-hop HARQ under independent burst errors and perfect feedback.

/// Where a retransmission starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Retry {
    /// At the source.
    FromSource,
    /// At the hop that failed.
    Resume {
        /// Whether the budget is for each hop, and not for the path.
        per_hop: bool,
    },
}

/// The share of packets that is lost, and the bursts allocated and used for each packet offered.
pub fn closed_form(retry: Retry, hops: u32, error: f64, budget: u32) -> [f64; 3] {
    // The rounds from one that starts after `crossed` hops, with `spent` rounds before it.
    fn from(
        crossed: u32,
        spent: u32,
        case @ (retry, hops, error, budget): (Retry, u32, f64, u32),
    ) -> [f64; 3] {
        let mut sums = [0.0, f64::from(hops - crossed), 0.0];
        for reached in crossed..hops {
            let is_tried = (1.0 - error).powi((reached - crossed) as i32);
            let (holder, spent) = match retry {
                Retry::FromSource => (0, spent + 1),
                Retry::Resume { per_hop: true } if reached > crossed => (reached, 1),
                Retry::Resume { .. } => (reached, spent + 1),
            };
            let rest = if spent < budget { from(holder, spent, case) } else { [1.0, 0.0, 0.0] };
            sums[2] += is_tried;
            sums.iter_mut().zip(rest).for_each(|(sum, rest)| *sum += is_tried * error * rest);
        }
        sums
    }
    from(0, 0, (retry, hops, error, budget))
}
