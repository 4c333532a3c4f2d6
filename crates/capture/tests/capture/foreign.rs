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

fn signal(len: usize) -> Vec<Complex32> {
    (0..len).map(|n| Complex32::new(n as f32 - 50.0, (n % 7) as f32) / 128.0).collect()
}

fn assert_signal(path: &Path, rate: Option<f64>, len: usize) {
    let reader = IqReader::open(path, None).unwrap();
    assert_eq!(reader.sample_rate(), rate, "{path:?}");
    assert_eq!(read_all(reader), signal(len), "{path:?}");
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

fn assert_channel_1_is_the_signal(path: &Path) {
    let error = IqReader::open(path, None).err().unwrap().to_string();
    assert!(error.contains("pick one with --channel"), "{error}");
    let [first, second] =
        [0, 1].map(|it| read_all(IqReader::open_channel(path, None, Some(it)).unwrap()));
    assert_eq!(second, signal(100), "{path:?}");
    assert_eq!(first, second.iter().map(|it| -it).collect::<Vec<_>>(), "{path:?}");
    assert!(IqReader::open_channel(path, None, Some(9)).is_err());
}

#[test]
fn one_of_several_channels_is_read_from_every_form_that_has_them() {
    let folder = tempfile::tempdir().unwrap();
    let script = "
import scipy.io
both = np.stack([-x, x], 1)
f['iq'] = both.T
np.save('columns.npy', both)
np.save('rows.npy', np.ascontiguousarray(both.T))
np.save('real.npy', np.stack([-pairs, pairs], 1))
scipy.io.savemat('two.mat', {'rx': both})
both.astype('c8').tofile('two.sigmf-data')
json.dump({'global': {'core:datatype': 'cf32_le', 'core:num_channels': 2}}, open('two.sigmf-meta', 'w'))
with wave.open('four.wav', 'wb') as w:
    w.setparams((4, 2, 8000000, 0, 'NONE', ''))
    w.writeframes((both.view('f8') * 32768).astype('<i2').tobytes())
with h5py.File('itu.h5', 'w') as itu:
    parts = [('Real', 'f8'), ('Imag', 'f8')]
    itu['IQ'] = both.view([('Channel_1', parts), ('Channel_2', parts)]).ravel()";
    with_h5py(&folder.path().join("two.h5"), "w", &format!("{SIGNAL}{script}"));
    for name in [
        "two.h5",
        "columns.npy",
        "rows.npy",
        "real.npy",
        "two.mat",
        "two.sigmf-meta",
        "four.wav",
        "itu.h5",
    ] {
        assert_channel_1_is_the_signal(&folder.path().join(name));
    }
}

#[test]
fn headers_and_trailers_never_become_samples_and_a_stale_length_cuts_none_off() {
    let folder = tempfile::tempdir().unwrap();
    let script = "
data, junk = x.astype('c8').tobytes(), b'\\x7f' * 13
def sigmf(name, data, captures, **keys):
    open(name + '.bin', 'wb').write(data)
    core = lambda keys: {'core:' + key: value for key, value in keys.items()}
    keys |= dict(datatype='cf32_le', sample_rate=8e6, dataset=name + '.bin')
    json.dump({'global': core(keys), 'captures': list(map(core, captures))}, open(name + '.sigmf-meta', 'w'))
at = lambda start, header: dict(sample_start=start, header_bytes=header)
sigmf('headers', junk + data[:240] + junk[:5] + data[240:] + junk * 3, [at(0, 13), at(10, 0), at(30, 5)], trailing_bytes=39)
sigmf('offset', data[:80] + junk + data[80:], [at(1010, 13), at(1000, 0)], offset=1000)
with wave.open('whole.wav', 'wb') as w:
    w.setparams((2, 2, 8000000, 0, 'NONE', ''))
    w.writeframes((pairs * 32768).astype('<i2').tobytes())
whole = open('whole.wav', 'rb').read()
for name, length, tail in ('stale', 100, b''), ('piped', 2**32 - 1, b''), ('tagged', 400, b'auxi\\3\\0\\0\\0abc\\0id3 \\0\\0\\0\\0'):
    open(name + '.wav', 'wb').write(whole[:40] + struct.pack('<I', length) + whole[44:] + tail)
for bits, kind in (16, '<i2'), (24, '<i4'):
    header = struct.pack('<IQQIII', 8000000, 2450000000, 0, bits, 0, 0)
    open(f'{bits}.sdriq', 'wb').write(header + (pairs * 2**(bits - 1)).astype(kind).tobytes())";
    with_h5py(&folder.path().join("unused.h5"), "w", &format!("{SIGNAL}{script}"));
    for name in
        ["headers", "offset", "stale.wav", "piped.wav", "tagged.wav", "16.sdriq", "24.sdriq"]
    {
        assert_signal(&folder.path().join(name), Some(8e6), 100);
    }
}

#[test]
fn matlab_files_are_read_as_scipy_writes_them() {
    let folder = tempfile::tempdir().unwrap();
    let script = "
from scipy.io import savemat
others = dict(Fs=8000000, note='text', cell=np.array([1, 'a'], object), gains=np.eye(4) * 1j)
savemat('default.mat', dict(rx=x[:, None], **others), do_compression=True)
savemat('plain.mat', dict(rx=x.astype('c8'), **others))
savemat('struct.mat', dict(run=dict(note='text', rx=dict(iq=x), sampleRate=8e6)), do_compression=True)
savemat('shorts.mat', dict(rx=(pairs * 32768).astype('i2'), fs=np.float32(8e6)))
savemat('two.mat', dict(tx=-x, rx=x, fs=8e6), do_compression=True)
# MATLAB itself stores doubles that are whole numbers in smaller types, the real and imaginary parts each in its own.
element = lambda kind, body: struct.pack('>II', kind, len(body)) + body + bytes(-len(body) % 8)
parts = element(6, struct.pack('>II', 0x806, 0)) + element(5, struct.pack('>II', 100, 1)) + element(1, b'whole')
parts += element(3, (128 * x.real).astype('>i2').tobytes()) + element(2, (128 * x.imag).astype('u1').tobytes())
open('narrowed.mat', 'wb').write(b'MATLAB 5.0'.ljust(124) + b'\\1\\0MI' + element(14, parts))
assert (__import__('scipy.io').io.loadmat('narrowed.mat')['whole'].ravel() == 128 * x).all()";
    with_h5py(&folder.path().join("unused.h5"), "w", &format!("{SIGNAL}{script}"));
    let path = |name| folder.path().join(name);
    for name in [
        "default.mat",
        "plain.mat",
        "struct.mat",
        "struct.mat/run.rx.iq",
        "shorts.mat",
        "two.mat/rx",
    ] {
        assert_signal(&path(name), Some(8e6), 100);
    }
    let whole = read_all(IqReader::open(path("narrowed.mat"), None).unwrap());
    assert_eq!(whole, signal(100).iter().map(|it| it * 128.0).collect::<Vec<_>>());
    let error = IqReader::open(path("two.mat"), None).err().unwrap().to_string();
    assert!(error.contains("several variables of IQ (tx, rx)"), "{error}");
}

#[test]
fn gnu_radios_files_are_read_without_their_headers_even_if_it_was_killed() {
    let written = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/capture/gnuradio");
    for name in ["inline.dat", "shorts.dat", "detached.dat"] {
        assert_signal(&written.join(name), Some(8e6), 100);
    }
    assert_channel_1_is_the_signal(&written.join("vector.dat"));

    let (folder, mut bytes) =
        (tempfile::tempdir().unwrap(), std::fs::read(written.join("inline.dat")).unwrap());
    let last_length = bytes.windows(5).rposition(|it| it == b"bytes").unwrap() + 6;
    bytes[last_length..][..8].fill(0);
    std::fs::write(folder.path().join("killed.cf32"), bytes).unwrap();
    assert_signal(&folder.path().join("killed.cf32"), Some(8e6), 100);
}
