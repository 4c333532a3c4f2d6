//! Samples in another program's HDF5 file: h5py's, MATLAB's, or one by ITU-R SM.2117.

use std::ops::Range;

use hdf5::types::TypeDescriptor;
use hdf5::{Container, Dataset, Group, H5Type, Hyperslab, Location, SliceOrIndex};
use num_complex::Complex32;

use super::shape::{FREQUENCIES, RATES, Shape, WHAT_IQ_IS, is_among, only_array};
use super::{Content, Samples};
use crate::error::{Context, Error};
use crate::format;
use crate::hdf5_file::Hdf5File;
use crate::raw::Channel;
use crate::raw_format::Part;

/// Links can form loops.
const MAX_GROUPS: usize = 1000;

type Read = fn(&Dataset, Hyperslab) -> hdf5::Result<Vec<Complex32>>;

fn read<T: H5Type + Into<Complex32>>(
    dataset: &Dataset,
    slab: Hyperslab,
) -> hdf5::Result<Vec<Complex32>> {
    Ok(dataset.read_slice_1d::<T, _>(slab)?.into_iter().map(T::into).collect())
}

/// HDF5 matches members by name, so each pair of names needs a type.
macro_rules! records {
    ($($name:ident $re:tt $im:tt),*) => {
        $(
            #[derive(H5Type)]
            #[repr(C)]
            struct $name {
                #[hdf5(rename = $re)]
                re: f32,
                #[hdf5(rename = $im)]
                im: f32,
            }

            impl From<$name> for Complex32 {
                fn from($name { re, im }: $name) -> Self {
                    Self { re, im }
                }
            }
        )*
        const RECORDS: &[([&str; 2], Read)] = &[$(([$re, $im], read::<$name>)),*];
    };
}

records!(H5py "r" "i", Matlab "real" "imag", Itu "Real" "Imag", Short "re" "im", Upper "I" "Q", Lower "i" "q");

/// In ITU-R SM.2117 each channel is a member, and so needs a type too.
macro_rules! itu_rows {
    ($($name:ident $member:tt),*) => {
        $(
            #[derive(H5Type)]
            #[repr(C)]
            struct $name {
                #[hdf5(rename = $member)]
                channel: Itu,
            }

            impl From<$name> for Complex32 {
                fn from(row: $name) -> Self {
                    row.channel.into()
                }
            }
        )*
        const ITU_CHANNELS: &[(&str, Read)] = &[$(($member, read::<$name>)),*];
    };
}

itu_rows!(First "Channel_1", Second "Channel_2", Third "Channel_3", Fourth "Channel_4");

#[derive(Clone)]
pub(crate) struct Array {
    dataset: Dataset,
    shape: Shape,
    /// How to read each channel that is a member of the elements. There are none for real numbers.
    records: Vec<Read>,
    part: Part,
    channel: usize,
    pub(crate) len: u64,
}

impl Array {
    /// `None` if the dataset cannot be IQ.
    fn new(dataset: Dataset) -> Option<Self> {
        let (part, records) = element(&dataset.dtype().ok()?.to_descriptor().ok()?)?;
        let sizes = dataset.get_shape().ok()?.into_iter().map(|size| size as u64);
        let shape = Shape::new(sizes.collect(), !records.is_empty())?;
        let len = shape.len();
        (len <= format::MAX_SAMPLES && (records.len() < 2 || shape.channels.is_none()))
            .then_some(Self { dataset, shape, records, part, channel: 0, len })
    }

    pub(crate) fn read(&self, start: u64, out: &mut [Complex32]) -> hdf5::Result<()> {
        let rows = start as usize..start as usize + out.len();
        if let Some(read) = self.records.get(self.channel).or(self.records.first()) {
            out.copy_from_slice(&read(&self.dataset, self.slab(rows, 0))?);
        } else {
            let column =
                |which| self.dataset.read_slice_1d::<f32, _>(self.slab(rows.clone(), which));
            let pairs = column(0)?.into_iter().zip(column(1)?);
            out.iter_mut().zip(pairs).for_each(|(sample, (re, im))| *sample = Complex32 { re, im });
        }
        let [zero, scale] = self.part.zero_and_scale();
        out.iter_mut().for_each(|sample| *sample = (*sample - Complex32::new(zero, zero)) / scale);
        Ok(())
    }

    fn slab(&self, rows: Range<usize>, part: usize) -> Hyperslab {
        let Shape { sizes, time, parts, channels } = &self.shape;
        let axes = (0..sizes.len()).map(|axis| match Some(axis) {
            _ if axis == *time => SliceOrIndex::from(rows.clone()),
            own if own == *parts => SliceOrIndex::Index(part),
            own if own == *channels => SliceOrIndex::Index(self.channel),
            _ => SliceOrIndex::Index(0),
        });
        axes.collect::<Vec<_>>().into()
    }
}

fn element(descriptor: &TypeDescriptor) -> Option<(Part, Vec<Read>)> {
    let bits = 8 * descriptor.size() as u32;
    let members = match descriptor {
        TypeDescriptor::Float(_) => return Some((Part::named('f', bits)?, Vec::new())),
        TypeDescriptor::Integer(_) => return Some((Part::named('i', bits)?, Vec::new())),
        TypeDescriptor::Unsigned(_) => return Some((Part::named('u', bits)?, Vec::new())),
        TypeDescriptor::Compound(record) => &record.fields,
        _ => return None,
    };
    let member = |name: &str| members.iter().find(|it| it.name == name).map(|it| &it.ty);
    if let Some(first) = member(ITU_CHANNELS[0].0) {
        let is_itu = |name: &str| {
            let Some(TypeDescriptor::Compound(inner)) = member(name) else { return false };
            ["Real", "Imag"].iter().all(|&name| inner.fields.iter().any(|it| it.name == name))
        };
        let reads: Vec<_> =
            ITU_CHANNELS.iter().take_while(|(name, _)| is_itu(name)).map(|it| it.1).collect();
        return (!reads.is_empty()).then_some((element(first)?.0, reads));
    }
    RECORDS.iter().find_map(|&([re, im], read)| {
        let (part, inner) = element(member(im).and(member(re))?)?;
        inner.is_empty().then(|| (part, vec![read]))
    })
}

/// Opens the `named` dataset, or else the one that can be IQ.
pub(super) fn open(
    file: &Hdf5File,
    named: Option<&str>,
    channel: Option<u64>,
) -> Result<Content, Error> {
    let (path, root) = (&file.path, &file.file);
    let mut array = match named.or(root.link_exists(format::IQ).then_some(format::IQ)) {
        Some(name) => Array::new(root.dataset(name).reading(path, name)?).ok_or(Error::read(
            path,
            name,
            format!("IQ is {WHAT_IQ_IS}"),
        ))?,
        None => only_array(path, "dataset", arrays(file)?, |it| (it.dataset.name(), &it.shape))?,
    };
    let channels = array.shape.channel_count().max(array.records.len() as u64);
    array.channel = Channel::pick(path, channels, channel)?.index as usize;
    array.len = file.held(array.len, |start, out| array.read(start, out).is_ok())?;
    let name = array.dataset.name();
    let parents = name.rmatch_indices('/').filter_map(|(at, _)| root.group(&name[..=at]).ok());
    let parents: Vec<_> = parents.collect();
    let figure = |names: &[&str]| {
        let nearby = |group: &Group| attribute(group, names).or_else(|| variable(group, names));
        attribute(&array.dataset, names).or_else(|| parents.iter().find_map(nearby))
    };
    let (sample_rate, frequency_hz) = (figure(RATES), figure(FREQUENCIES));
    Ok(Content { frequency_hz, ..Content::of(Samples::Array(array), sample_rate) })
}

/// Every dataset that can be IQ.
fn arrays(Hdf5File { path, file, .. }: &Hdf5File) -> Result<Vec<Array>, Error> {
    let (mut groups, mut arrays) = (vec![Group::clone(file)], Vec::new());
    for _ in 0..MAX_GROUPS {
        let Some(group) = groups.pop() else { break };
        for name in group.member_names().reading(path, &group.name())? {
            groups.extend(group.group(&name));
            arrays.extend(group.dataset(&name).ok().and_then(Array::new));
        }
    }
    Ok(arrays)
}

fn number(container: &Container) -> Option<f64> {
    (container.size() == 1).then(|| container.read_raw().ok()?.pop())?
}

fn attribute(at: &Location, names: &[&str]) -> Option<f64> {
    let mut named = at.attr_names().ok()?.into_iter().filter(|it| is_among(it, names));
    named.find_map(|name| number(&*at.attr(&name).ok()?))
}

fn variable(group: &Group, names: &[&str]) -> Option<f64> {
    let mut named = group.member_names().ok()?.into_iter().filter(|it| is_among(it, names));
    named.find_map(|name| number(&*group.dataset(&name).ok()?))
}
