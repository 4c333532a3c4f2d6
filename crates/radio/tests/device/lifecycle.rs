//! How unpaced stations meet, fail and part.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, fs, io};

use super::*;

#[test]
fn the_end_of_the_run_passes_down_the_chain() {
    let (_directory, air) = chain(&[0.0; 4], 10.0);
    let lengths = run_all(&air, |index, mut radio| {
        if index == 0 {
            radio.transmitter.advance(12 * FRAME);
            radio.transmitter.finish(true);
        }
        let heard = listen(&mut radio).unwrap();
        radio.transmitter.finish(true);
        heard.len() as u64
    });
    for (hops, len) in (0..).zip(lengths) {
        assert!(len.abs_diff(12 * FRAME + hops * LEAD) < 2 * FRAME + LEAD, "{len} at hop {hops}");
    }
}

#[test]
fn a_neighbour_that_finishes_is_silence() {
    for (leaver, ends_run) in [(0, false), (1, true)] {
        let (_directory, air) = chain(&[0.0, 0.0], 10.0);
        let mut radios = Vec::from(open_pair(&air));
        radios.remove(leaver).transmitter.finish(ends_run);
        radios[0].transmitter.advance(32 * FRAME);
        radios[0].transmitter.finish(false);
        assert_eq!(listen(&mut radios[0]).unwrap().len() as u64, 32 * FRAME);
    }
}

#[test]
fn a_dropped_transmitter_is_death() {
    let (_directory, air) = chain(&[0.0, 0.0], 10.0);
    let [mut parent, child] = open_pair(&air);
    drop(child.transmitter);
    assert!(matches!(listen(&mut parent), Err(Error::Died { station }) if station == "s1"));
}

/// Starts itself again as the victim, since only a process can die without dropping anything.
#[test]
fn a_killed_process_is_named_and_its_files_do_no_harm() {
    const VICTIM_AIR: &str = "HOPLAB_TEST_VICTIM_AIR";
    let (directory, air) = chain(&[0.0, 0.0], 40.0);
    if let Some(shared) = env::var_os(VICTIM_AIR) {
        drop(directory);
        let mut victim = open(&Air { directory: shared.into(), ..air }, 0).unwrap();
        victim.transmitter.send(LEAD, &carrier(4 * FRAME)).unwrap();
        println!("sent");
        io::stdin().read_to_end(&mut Vec::new()).unwrap();
        return;
    }
    let mut victim = Command::new(env::current_exe().unwrap())
        .args(["a_killed_process_is_named", "--nocapture"])
        .env(VICTIM_AIR, &air.directory)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut survivor = open(&air, 1).unwrap();
    let mut lines = BufReader::new(victim.stdout.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().ends_with("sent")));
    victim.kill().unwrap();
    victim.wait().unwrap();
    let error = listen(&mut survivor).unwrap_err();
    assert!(matches!(&error, Error::Died { station } if station == "s0") && !error.is_bad_input());
    drop(survivor);

    assert!(air.directory.join("s0.ring").exists());
    fs::write(air.directory.join("s1.ring"), "not a ring").unwrap();
    let [mut parent, mut child] = open_pair(&Air { seed: 2, ..air });
    parent.transmitter.advance(6 * FRAME);
    parent.transmitter.finish(true);
    assert!(listen(&mut child).unwrap().iter().all(|sample| sample.norm() < 0.05));
}

#[test]
fn overwriting_unheard_samples_is_an_error() {
    let (_directory, air) = chain(&[0.0, 0.0], 10.0);
    let [mut parent, mut child] = open_pair(&air);
    parent.transmitter.send(LEAD, &carrier(40 * FRAME)).unwrap();
    assert!(matches!(listen(&mut child), Err(Error::Overrun { station, .. }) if station == "s0"));
}

#[test]
fn a_second_station_of_one_name_and_a_different_air_are_refused() {
    let (_directory, air) = chain(&[0.0, 0.0], 10.0);
    let mut radios = Vec::from(open_pair(&air));
    assert!(matches!(open(&air, 1), Err(Error::NameTaken { station, .. }) if station == "s1"));

    let (_other_directory, other) = chain(&[0.0; 3], 10.0);
    let error = open(&Air { directory: air.directory, ..other }, 2).err().unwrap();
    assert!(matches!(&error, Error::DifferentAir { station, .. } if station == "s0"));
    assert!(error.is_bad_input());

    radios[0].transmitter.finish(true);
    listen(&mut radios[1]).expect("those who are running are not disturbed");
}

#[test]
fn stop_ends_every_wait() {
    // The first waits for a station that never comes, the second for its own mark.
    for clocks_ppm in [&[0.0, 0.0][..], &[0.0]] {
        let (_directory, air) = chain(clocks_ppm, 10.0);
        let stop = Arc::new(AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                let mut radio = open_file_device(&air, 0, stop.clone()).unwrap();
                while radio.receiver.read(&mut [Complex32::ZERO; 512]).unwrap().is_some() {}
            });
            thread::sleep(Duration::from_millis(50));
            stop.store(true, Ordering::Relaxed);
        });
    }
}

#[test]
fn senseless_settings_are_bad_input() {
    let flaws: [fn(&mut Air); 13] = [
        |air| air.stations.clear(),
        |air| air.stations[1].name = "s0".into(),
        |air| air.stations[1].name = "../s1".into(),
        |air| air.stations[1].clock_ppm = f64::NAN,
        |air| air.stations[1].parent = Some(2),
        |air| air.links[0].between = [1, 1],
        |air| air.links[0].snr_db = f64::INFINITY,
        |air| air.links.push(AirLink { between: [1, 0], ..air.links[0].clone() }),
        |air| air.sample_rate = 0.0,
        |air| air.subcarrier_power = -1.0,
        |air| air.lead_samples = 100,
        |air| air.lead_samples = u64::MAX,
        |air| fs::write(&air.directory, "a file in the way").unwrap(),
    ];
    for (index, flaw) in flaws.iter().enumerate() {
        let (_directory, mut air) = chain(&[0.0, 0.0], 10.0);
        flaw(&mut air);
        assert!(open(&air, 0).err().unwrap().is_bad_input(), "flaw {index}");
    }
}
