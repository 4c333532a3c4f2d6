//! CSV files as people save them.

use hoplab_flowgraph::{Csv, Error};

fn read(bytes: &[u8]) -> Result<Vec<(usize, String)>, Error> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.csv");
    std::fs::write(&path, bytes).unwrap();
    Ok(Csv::read(&path, 1)?.rows.iter().map(|row| (row.line, row.cells.join("/"))).collect())
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let utf16 = "\u{FEFF}a\tb\r\n0,5\t-2\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    for (bytes, lines) in [
        (&b"a,b\n0.5,-2"[..], [1, 2]),
        (b"\xEF\xBB\xBFa;b;\r\n\r\n;;\r\n0,5;-2;\r\n", [1, 4]),
        (b"sep=;\ra;b\r0.5;-2\r\x1A", [2, 3]),
        (b"# caf\xE9\n\"a\", \"b\"\n\"0,5\", -2\n", [2, 3]),
        (&utf16.collect::<Vec<_>>(), [1, 2]),
    ] {
        assert_eq!(read(bytes).unwrap(), [(lines[0], "a/b".into()), (lines[1], "0.5/-2".into())]);
    }
    assert_eq!(read(b"\"[1,\n2]\",x\ny").unwrap(), [(1, "[1,\n2]/x".into()), (3, "y".into())]);
}

#[test]
fn what_cannot_be_read_for_sure_is_refused_with_its_line() {
    for (bytes, cause) in [
        (&b"a,b\n1,\"1,500\""[..], "t.csv:2: `1,500` may mean 1500 or 1.500"),
        (b"a;b\n0,5;1.500", "t.csv:2: `1.500` may mean"),
        (b"a,b\n\n1,\"2\n", "t.csv:3: a quotation mark"),
        (b"PK\x03\x04\0\0", "not text"),
        (&[b'1'; (1 << 20) + 1], "at most 1 MiB"),
    ] {
        let error = read(bytes).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(read(b"#a,b\n#REF!,2").unwrap(), [(2, "#REF!/2".into())]);
    assert_eq!(read(b"1,500;2").unwrap(), [(1, "1.500/2".into())]);
}
