use super::*;

const PATH: Path = Path { sample_rate: 11.2e6, frequency_hz: 2.45e9, gain: 0.5 };

/// The error, relative to the signal, of a tone of `turns` for each of the sender's samples.
fn tone_error(sender: Oscillator, receiver: Oscillator, turns: f64, from: u64) -> f32 {
    const BLOCKS: u64 = 40;
    let link = Link::new(sender, PATH, receiver);
    let offset_hz = PATH.frequency_hz * (sender.error_ppm - receiver.error_ppm) * 1e-6;
    let mut error = 0.0;
    for start in (0..BLOCKS).map(|block| from + block * Link::BLOCK as u64) {
        let source: Vec<_> = link.source_span(start).map(|n| phasor(turns * n as f64)).collect();
        let mut block = [Complex32::ZERO; Link::BLOCK];
        link.add(start, &source, &mut block);
        for (n, sample) in (start..).zip(block) {
            let elapsed_s = n as f64 / (PATH.sample_rate * receiver.speed());
            let tone_hz = turns * PATH.sample_rate * sender.speed();
            let sent_s = receiver.start_s + elapsed_s - sender.start_s;
            let expected = phasor(tone_hz * sent_s + offset_hz * elapsed_s);
            error += (sample / PATH.gain - expected).norm_sqr();
        }
    }
    error / (BLOCKS as f32 * Link::BLOCK as f32)
}

#[test]
fn tones_arrive_as_the_two_oscillators_dictate() {
    let an_hour = 3600 * 11_200_000;
    for (sender_ppm, receiver_ppm, from) in
        [(0.0, 0.0, 0), (2.0, -3.0, 0), (100.0, -100.0, 0), (-100.0, 100.0, an_hour)]
    {
        let sender = Oscillator { start_s: 1000.5 / PATH.sample_rate, error_ppm: sender_ppm };
        let receiver = Oscillator { start_s: 0.0, error_ppm: receiver_ppm };
        let errors: Vec<_> = (-20..=20)
            .map(|k| tone_error(sender, receiver, f64::from(k) * 0.02075, from))
            .collect();
        let worst_db = 10.0 * errors.iter().copied().fold(0.0, f32::max).log10();
        let mean_db = 10.0 * (errors.iter().sum::<f32>() / errors.len() as f32).log10();
        assert!(worst_db < -38.0 && mean_db < -45.0, "{sender_ppm} ppm: {worst_db}, {mean_db} dB");
    }
}

#[test]
fn links_add_up_alike_on_every_instruction_set() {
    let oscillator = |error_ppm| Oscillator { start_s: 0.0, error_ppm };
    let link = Link::new(oscillator(7.0), PATH, oscillator(-20.0));
    let source: Vec<_> = link.source_span(9984).map(|n| phasor(0.3 * n as f64)).collect();
    let mut block = [Complex32::ZERO; Link::BLOCK];
    link.add(9984, &source, &mut block);
    let doubled = block.map(|sample| sample * 2.0);
    Link { level: Level::baseline(), ..link }.add(9984, &source, &mut block);
    assert_eq!(block, doubled);
}
