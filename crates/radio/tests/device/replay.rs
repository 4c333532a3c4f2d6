//! A recording as a radio.

use hoplab_capture::{Capture, Header, Writer};
use hoplab_radio::{Sent, open_replay};

use super::*;

#[test]
fn replay_repeats_samples_gaps_and_late_bursts() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("ms.h5");
    let header = Header {
        station: "ms".into(),
        flowgraph: String::new(),
        seed: 1,
        frames: None,
        air_revision: 2,
        is_patient: false,
        frequency_hz: 2.45e9,
    };
    let sample_at = |time: u64| Complex32::new(time as f32 / 32768.0, 0.0);
    let recorded = [10..1000, 1500..1501, 4000..5000];
    let mut writer = Writer::create(&path, 5.6e6, Some(&header)).unwrap();
    for span in recorded.clone() {
        writer.write_samples(span.start, &span.map(sample_at).collect::<Vec<_>>()).unwrap();
    }
    writer.write_dropped_burst(4500).unwrap();
    writer.close().unwrap();

    let mut radio = open_replay(&Capture::open(&path).unwrap(), Arc::default()).unwrap();
    let (mut heard, mut buf) = (Vec::new(), [Complex32::ZERO; 300]);
    while let Some(block) = radio.receiver.read(&mut buf).unwrap() {
        heard.extend((block.start..).zip(buf[..block.len].iter().copied()));
    }
    assert!(heard.into_iter().eq(recorded.into_iter().flatten().map(|t| (t, sample_at(t)))));
    assert_eq!(radio.transmitter.send(4400, &carrier(10)).unwrap(), Sent::OnTime);
    assert_eq!(radio.transmitter.send(4500, &carrier(10)).unwrap(), Sent::Late);
}
