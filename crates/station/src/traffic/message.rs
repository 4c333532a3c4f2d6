//! The SDUs of a file. Its name and size cross the air like its bytes.
//!
//! An SDU's first byte says what it is. None is 0x45, which Wireshark would take for IPv4.

/// The first byte of an SDU that only fills a flow.
pub(super) const FILLER: u8 = 0;
const MANIFEST: u8 = 1;
const CHUNK: u8 = 2;

pub(super) enum Message<'a> {
    /// Sent before the chunks and again after them, so that one loss does not cost the name.
    Manifest {
        size: u32,
        name: &'a str,
    },
    Chunk {
        offset: u32,
        data: &'a [u8],
    },
}

impl<'a> Message<'a> {
    pub(super) fn emit(&self) -> Vec<u8> {
        let (kind, number, rest) = match *self {
            Self::Manifest { size, name } => (MANIFEST, size, name.as_bytes()),
            Self::Chunk { offset, data } => (CHUNK, offset, data),
        };
        [&[kind][..], &number.to_be_bytes(), rest].concat()
    }

    pub(super) fn parse(sdu: &'a [u8]) -> Option<Self> {
        let (&[kind, ref number @ ..], rest) = sdu.split_first_chunk::<5>()?;
        match (kind, u32::from_be_bytes(*number)) {
            (MANIFEST, size) => {
                Some(Self::Manifest { size, name: std::str::from_utf8(rest).ok()? })
            }
            (CHUNK, offset) => Some(Self::Chunk { offset, data: rest }),
            _ => None,
        }
    }
}
