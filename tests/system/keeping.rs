//! `--keep` and `--warmup`, in `run` and in `report`.

use crate::support::{Lab, NARROW, count};

#[test]
fn a_run_keeps_what_is_asked_and_report_makes_the_same_from_its_logs() {
    for fidelity in ["iq", "burst"] {
        let lab = Lab::new();
        let line = format!(
            "hoplab run single-hop {NARROW} --set flow.0.rate_bps=1e5 --frames 120 --fidelity {fidelity}"
        );
        let kept = |out: &str| {
            ["ms.events.jsonl", "ms.pcapng", "sdus.csv", "bursts.csv"]
                .map(|name| lab.path(format!("{out}/{name}")).exists())
        };
        let warm = lab.json(&format!("{line} --warmup 60 --keep SDUs,bursts,pcap --out tables"));
        assert_eq!(kept("tables"), [false, true, true, true]);
        let cold = lab.json(&format!("{line} --keep events --out logs"));
        assert_eq!(kept("logs"), [true, false, false, false]);
        let [warm_sdus, cold_sdus] =
            [&warm, &cold].map(|it| count(&it["flows"][0]["sdus"]["arrived"]));
        assert!(
            0 < warm_sdus
                && warm_sdus < cold_sdus
                && count(&warm["map_bytes"]) < count(&cold["map_bytes"])
        );

        let again = lab.json("hoplab report logs --warmup 60 --keep sdus,bursts --out again");
        assert_eq!(again["flows"][0]["sdus"], warm["flows"][0]["sdus"]);
        assert!(again["map_bytes"].is_null());
        let rows = |name: &str| {
            let mut rows: Vec<_> =
                String::from_utf8(lab.read(name)).unwrap().lines().map(String::from).collect();
            rows.sort();
            rows
        };
        let downlink = rows("tables/sdus.csv").into_iter().filter(|row| row.starts_with("bs-ms,"));
        assert_eq!(downlink.count() as u64, warm_sdus);
        for table in ["sdus.csv", "bursts.csv"] {
            assert_eq!(rows(&format!("again/{table}")), rows(&format!("tables/{table}")));
        }

        let noted = lab.json(&format!("{line} --warmup 60 --out tables --force"));
        assert_eq!(kept("tables"), [true, true, false, false]);
        assert_eq!(lab.json("hoplab report tables")["map_bytes"], noted["map_bytes"]);
    }
}

#[test]
fn what_cannot_be_kept_or_counted_is_refused() {
    let lab = Lab::new();
    lab.run("hoplab run --keep events,sdu").assert_fails(2, "`sdu` is not one of");
    lab.run("hoplab run three-hops --warmup 2e3")
        .assert_fails(2, "leaves nothing of a run of 2000");
    lab.run("ms demo --air air --keep sdus").assert_fails(2, "hoplab report");
}
