//! The keys of the rough channel.

use hoplab_channel::{Impairments, Profile, Propagation};
use hoplab_flowgraph::{Draft, Error, Flowgraph};

const TEXT: &str = r#"
station = [{ name = "bs", role = "bs" }, { name = "ms", role = "ms", parent = "bs" }]
link = [{ between = ["bs", "ms"] }]
flow = [{ from = "bs", to = "ms" }]
"#;

fn with(settings: &[&str]) -> Result<Flowgraph, Error> {
    let mut draft = Draft::parse("test", TEXT)?;
    settings.iter().try_for_each(|setting| draft.set(setting))?;
    draft.resolve()
}

#[test]
fn every_key_reaches_the_air_through_the_written_text() {
    let written = with(&[
        "link.0.profile=sui-3",
        "link.0.speed_kmh=3",
        "link.0.distance_m=1500",
        "station.ms.clock_drift_ppm_per_s=-0.1",
        "station.ms.dc_offset_dbc=-30",
        "station.ms.iq_gain_db=0.2",
        "station.ms.iq_phase_deg=2",
        "station.ms.phase_noise_deg=1",
        "station.ms.tx_clip_dbc=9",
        "station.ms.leakage_dbc=0",
    ]);
    let text = written.unwrap().to_string();
    let air = Draft::parse("again", &text).unwrap().resolve().unwrap().air("air".into(), 1, false);
    let propagation = Propagation { profile: Profile::Sui3, speed_kmh: 3.0, distance_m: 1500.0 };
    let impairments = Impairments {
        clock_drift_ppm_per_s: -0.1,
        dc_offset_dbc: Some(-30.0),
        iq_gain_db: 0.2,
        iq_phase_deg: 2.0,
        phase_noise_deg: 1.0,
        tx_clip_dbc: Some(9.0),
        leakage_dbc: Some(0.0),
    };
    assert_eq!((air.links[0].propagation, air.stations[1].impairments), (propagation, impairments));
    assert_eq!(air.stations[0].impairments, Impairments::default());
    assert_eq!(text.matches("iq_gain_db").count(), 1);
}

#[test]
fn a_value_out_of_range_is_refused_with_the_range() {
    for (setting, complaint) in [
        ("link.0.profile=ped-c", "one of awgn, ped-a, ped-b"),
        ("link.0.distance_m=-1", "from 0 to 30000"),
        ("station.ms.dc_offset_dbc=30", "from -100 to 0"),
    ] {
        let error = with(&[setting]).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}
