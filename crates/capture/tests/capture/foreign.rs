//! Files that Python's own libraries wrote.

use hoplab_capture::Capture;

use super::*;

/// Exact in every format, but for the half step of unsigned bytes.
const SIGNAL: &str = "
import json, os, struct, wave
os.chdir(os.path.dirname(f.filename))
x = (np.arange(100) - 50 + 1j * (np.arange(100) % 7)) / 128
pairs = np.stack([x.real, x.imag], 1)
";

fn assert_signal(path: &Path, rate: Option<f64>, len: usize) {
    let reader = IqReader::open(path, None).unwrap();
    assert_eq!(reader.sample_rate(), rate, "{path:?}");
    let expected = (0..len).map(|n| Complex32::new(n as f32 - 50.0, (n % 7) as f32) / 128.0);
    assert_eq!(read_all(reader), expected.collect::<Vec<_>>(), "{path:?}");
}

#[test]
fn other_byte_orders_layouts_and_names_give_the_same_samples() {
    let folder = tempfile::tempdir().unwrap();
    let script = "
np.save('big.npy', x.astype('>c16'))
np.save('rows.npy', np.ascontiguousarray(pairs.T))
np.save('fortran.npy', np.asfortranarray(pairs * 32768).astype('i2'))
with wave.open('24.WAV', 'wb') as w:
    w.setparams((2, 3, 8000000, 0, 'NONE', ''))
    w.writeframes((pairs * 2**31).astype('<i4').view('u1').reshape(-1, 4)[:, 1:].tobytes())
whole = open('24.WAV', 'rb').read()
open('crashed.wav', 'wb').write(whole[:40] + bytes(4) + whole[44:])
long = b'ds64' + struct.pack('<IQQ', 16, 0, 600)
open('rf64.wav', 'wb').write(b'RF64....WAVE' + long + whole[12:40] + b'\\xff' * 4 + whole[44:] + b'LIST' * 9)
(pairs * 32768).astype('>i2').tofile('A B.sigmf-data')
meta = {'global': {'core:datatype': 'ci16_be', 'core:sample_rate': 8e6}}
open('A B.sigmf-meta', 'w', encoding='utf-8-sig').write(json.dumps(meta))
f['one/iq'], f['two'], f['one/Fs'] = x[:, None], x, 8e6
f['one/loop'] = f['one']
with h5py.File('table.h5', 'w') as other:
    other['iq'], other['short'] = pairs.T, [[1, 2]]";
    with_h5py(&folder.path().join("two.h5"), "w", &format!("{SIGNAL}{script}"));
    for name in ["big.npy", "rows.npy", "fortran.npy", "two.h5/two", "table.h5"] {
        assert_signal(&folder.path().join(name), None, 100);
    }
    for name in ["24.WAV", "crashed.wav", "rf64.wav", "A B", "A B.sigmf-data", "two.h5/one/iq"] {
        assert_signal(&folder.path().join(name), Some(8e6), 100);
    }
    let error = IqReader::open(folder.path().join("two.h5"), None).err().unwrap().to_string();
    assert!(error.contains("several datasets") && error.contains("two.h5/"), "{error}");
}

#[test]
fn a_file_that_is_cut_off_gives_what_it_holds() {
    let folder = tempfile::tempdir().unwrap();
    let script = "
np.save('a.npy', x)
with h5py.File('a.h5', 'w') as other:
    other['iq'] = x
for name in 'a.npy', 'a.h5':
    os.truncate(name, os.path.getsize(name) - 30 * 16)";
    with_h5py(&folder.path().join("unused.h5"), "w", &format!("{SIGNAL}{script}"));
    ["a.npy", "a.h5"].iter().for_each(|name| assert_signal(&folder.path().join(name), None, 70));
}

#[test]
fn a_capture_that_is_cut_off_can_still_be_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let (live, packed) = (folder.path().join("live.h5"), folder.path().join("packed.h5"));
    let mut writer = Writer::create(&live, RATE, Some(&header())).unwrap();
    (0..20).for_each(|n| writer.write_samples(n << 17, &ramp(n << 17..(n + 1) << 17)).unwrap());
    writer.close().unwrap();
    hoplab_capture::convert(&live, &packed, None, None).unwrap();
    for path in [live, packed] {
        let file = std::fs::File::options().write(true).open(&path).unwrap();
        file.set_len(file.metadata().unwrap().len() * 9 / 10 / 8 * 8).unwrap();
        let samples = read_all(Capture::open(&path).unwrap().samples());
        assert!((6 << 17..20 << 17).contains(&samples.len()), "{}", samples.len());
        let whole = samples.len() - 1;
        assert!(samples[..whole] == ramp(0..whole as u64));
    }
}
