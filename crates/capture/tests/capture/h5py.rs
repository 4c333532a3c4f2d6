use hoplab_capture::{Capture, convert};

use super::*;

#[test]
fn h5py_reads_the_documented_layout() {
    let folder = tempfile::tempdir().unwrap();
    let (live, packed) = (record(folder.path()), folder.path().join("packed.h5"));
    convert(&live, &packed, None, None).unwrap();
    let script = "
iq = f['rx/iq']
assert f.attrs['hoplab_format'] == 1
assert iq.dtype == np.complex64 and iq.shape == (400000,) and iq.attrs['sample_rate'] == 11.2e6
assert iq[12] == 12 - 1j and iq[399999] == 399999 - 1j and not iq[140000:390000].any()
assert f['rx/gaps'][:].tolist() == [(0, 10), (140000, 390000)]
assert f['tx/dropped_bursts'][:].tolist() == [56000]
assert f['traffic/records'][2].tolist() == (14, 2, 65536)
assert f['traffic/data'][:5].tolist() == [0, 1, 2, 2, 3]
assert f['committed']['samples'] == 400000
run = f['run'].attrs
assert (run['station'], run['seed'], run['frames']) == ('rs1', 2**64 - 1, 40)";
    with_h5py(&live, "r", script);
    with_h5py(&packed, "r", &format!("{script}\nassert iq.shuffle and iq.compression == 'gzip'"));
}

/// Follows `docs/reference/capture-format.md` and shares nothing with our writer. It must pass for ever.
#[test]
fn format_1_written_from_its_description_opens() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("by-hand.h5");
    let script = "
f.attrs['hoplab_format'] = 1
f['rx/iq'] = np.array([0, 1 + 2j, 9], 'c8')
f['rx/iq'].attrs['sample_rate'] = 5.6e6
f['rx/gaps'] = np.array([(0, 1)], [('start', 'u8'), ('end', 'u8')])
f['tx/dropped_bursts'] = np.array([7, 9], 'u8')
f['traffic/records'] = np.array([(1, 4, 2)], [('sample', 'u8'), ('flow', 'u4'), ('bytes', 'u4')])
f['traffic/data'] = np.array([5, 6], 'u1')
names = 'samples gaps dropped_bursts traffic_records traffic_bytes'.split()
f['committed'] = np.array((2, 1, 1, 1, 2), [(name, 'u8') for name in names])
f.create_group('run').attrs.update(station='ms', flowgraph='', seed=3, frequency_hz=1e9)";
    with_h5py(&path, "w", script);
    let capture = Capture::open(&path).unwrap();
    let (station, flowgraph) = ("ms".into(), String::new());
    let header = Header {
        station,
        flowgraph,
        seed: 3,
        frames: None,
        air_revision: 1,
        is_patient: false,
        frequency_hz: 1e9,
    };
    assert_eq!(capture.header(), &header);
    assert_eq!((capture.gaps().len(), capture.dropped_bursts()), (1, &[7][..]));
    let traffic: Vec<_> = capture.traffic().map(Result::unwrap).collect();
    assert_eq!(traffic, [Traffic { sample: 1, flow: 4, data: vec![5, 6], ..Traffic::default() }]);
    assert_eq!(read_all(capture.samples()), [Complex32::ZERO, Complex32::new(1.0, 2.0)]);
}

#[test]
fn samples_from_h5py_are_read_in_any_precision() {
    let folder = tempfile::tempdir().unwrap();
    for (index, dtype) in ["c8", "c16", ">c8"].into_iter().enumerate() {
        let path = folder.path().join(format!("{index}.dat"));
        let script = format!(
            "f['rx/iq'] = (np.arange(9) - 1j).astype('{dtype}')\n\
             f['rx/iq'].attrs['sample_rate'] = 11200000"
        );
        with_h5py(&path, "w", &script);
        let reader = IqReader::open(&path, None).unwrap();
        assert_eq!(reader.sample_rate(), Some(RATE));
        assert_eq!(read_all(reader), ramp(0..9));
    }
}

/// Each sample lies in a chunk of its own, so the index is that of a recording of over 4 GiB.
#[test]
fn h5py_reads_and_extends_an_index_of_three_levels() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("long.h5");
    let mut writer = Writer::create(&path, RATE, None).unwrap();
    (0..4200).for_each(|n| writer.write_samples(n << 18, &ramp(n..n + 1)).unwrap());
    writer.close().unwrap();
    let script = "
iq = f['rx/iq']
iq.id.close()
access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
access.set_chunk_cache(1, 0, 1)
iq = h5py.Dataset(h5py.h5d.open(f.id, b'rx/iq', access))
assert iq.id.get_num_chunks() == 4200
iq.resize((4300 << 18,))
for n in range(4200, 4300):
    iq[n << 18] = n - 1j
iq[63 << 17] = 7
assert all(iq[n << 18] == n - 1j for n in range(4300)) and iq[63 << 17] == 7 and iq[65 << 17] == 0";
    with_h5py(&path, "r+", script);
}
