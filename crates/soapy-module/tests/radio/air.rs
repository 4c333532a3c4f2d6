//! Two radios on one air.

use std::fs;
use std::sync::atomic::AtomicBool;

use tempfile::TempDir;

use super::*;

const END: u64 = 40 * PERIOD;

const FLOWGRAPH: &str = r#"
station = [{ name = "bs", role = "bs" }, { name = "ms", role = "ms", parent = "bs" }]
link = [{ between = ["bs", "ms"], snr_db = 40 }]
flow = [{ from = "bs", to = "ms" }]
"#;

pub(super) struct Pair(TempDir);

impl Pair {
    pub(super) fn new() -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("pair.toml"), FLOWGRAPH).unwrap();
        Self(folder)
    }

    pub(super) fn settings(&self, personality: &str, station: &str, args: &str) -> SoapySettings {
        let folder = self.0.path().display();
        let place = format!("flowgraph={folder}/pair.toml,air={folder}/air,station={station}");
        settings(personality, &format!("{place},{args}"))
    }

    /// The `bs` talks, and ends the run long before the `ms` would.
    fn run(&self, personality: &str, bs_args: &str, ms_args: &str) -> [Run; 2] {
        thread::scope(|scope| {
            let parts = [("bs", bs_args, END), ("ms", ms_args, 10 * END)];
            let threads = parts.map(|(station, args, end)| {
                let settings = self.settings(personality, station, &format!("lockstep=1,{args}"));
                scope.spawn(move || Run::new(open(&settings).unwrap(), station == "bs", end))
            });
            threads.map(|thread| thread.join().unwrap())
        })
    }
}

#[test]
fn a_neighbour_hears_every_burst_in_step_until_the_run_ends() {
    on_both(|personality| {
        let [bs, ms] = Pair::new().run(personality, "", "");
        assert_eq!((&bs.failure, &ms.failure), (&None, &None));
        // They were switched on up to 10 ms apart.
        assert!((ms.samples.len() as u64).abs_diff(END) < 57_000);
        let heard = &loud_spans(&ms.samples, 0.075)[1..];
        assert!(heard.len() >= 33);
        assert!(heard.iter().all(|burst| (burst.end - burst.start).abs_diff(BURST) <= 1));
        assert!(heard.windows(2).all(|pair| (pair[1].start - pair[0].start).abs_diff(PERIOD) <= 1));
        // The sender hears itself, 15 dB louder.
        assert_eq!(loud_spans(&bs.samples, 0.5), bs.expected(0));
    });
}

#[test]
fn a_run_with_faults_repeats_exactly() {
    on_both(|personality| {
        let bs_faults = "stall=150000:3,overflow=300000:5000,step=400000:-777";
        let run = || Pair::new().run(personality, bs_faults, "jump=200000:30000");
        let first = run();
        assert!(!first[0].late.is_empty() && first.iter().all(|run| run.gaps.len() == 1));
        assert!((0..5).all(|_| run() == first));
    });
}

#[test]
fn an_unplugged_neighbour_is_silence() {
    on_both(|personality| {
        let [bs, ms] = Pair::new().run(personality, "unplug=300000", "");
        assert!(bs.failure.is_some() && ms.failure.is_none());
        assert!(loud_spans(&ms.samples, 0.075).last().unwrap().end < 320_000);
        assert!(ms.samples.len() as u64 > 9 * END);
    });
}

#[test]
fn stop_ends_the_wait_for_the_others() {
    on_both(|personality| {
        let (pair, stop) = (Pair::new(), Arc::new(AtomicBool::new(true)));
        let mut radio = open_soapy(&pair.settings(personality, "bs", "lockstep=1"), stop).unwrap();
        assert_eq!(radio.receiver.read(&mut carrier(10)).unwrap(), None);
    });
}

#[test]
fn a_station_that_is_running_is_busy_and_all_need_one_speed() {
    on_both(|personality| {
        let pair = Pair::new();
        let _running = open(&pair.settings(personality, "bs", "speed=0.5")).unwrap();
        for pace in ["serial=2,speed=0.5", "lockstep=1"] {
            let error = open(&pair.settings(personality, "bs", pace)).err().unwrap();
            assert!(matches!(error, Error::RadioBusy { .. }), "{error}");
        }
        assert_says(open(&pair.settings(personality, "ms", "")).err().unwrap(), "other settings");
    });
}
