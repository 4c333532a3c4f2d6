//! Samples in another program's HDF5 file: h5py's, MATLAB's, or one by ITU-R SM.2117.

use std::ops::Range;

use hdf5::types::TypeDescriptor;
use hdf5::{Container, Dataset, Group, H5Type, Hyperslab, Location, SliceOrIndex};
use num_complex::Complex32;

use super::{Content, Samples};
use crate::error::{Context, Error};
use crate::format;
use crate::hdf5_file::Hdf5File;
use crate::raw::Part;

/// Names, with only their letters and in lower case.
const RATES: [&str; 8] = [
    "samplerate",
    "sampleratehz",
    "samplingrate",
    "samplingfrequency",
    "samplingfrequencyhz",
    "samprate",
    "fs",
    "rate",
];
const FREQUENCIES: [&str; 5] =
    ["rfcarrierfrequencyhz", "centerfrequency", "centrefrequency", "frequencyhz", "fc"];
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

#[derive(H5Type)]
#[repr(C)]
struct ItuRow {
    #[hdf5(rename = "Channel_1")]
    channel: Itu,
}

impl From<ItuRow> for Complex32 {
    fn from(row: ItuRow) -> Self {
        row.channel.into()
    }
}

#[derive(Clone)]
pub(crate) struct Array {
    dataset: Dataset,
    shape: Vec<usize>,
    /// The axis along which time runs.
    along: usize,
    /// Absent for real numbers, whose I and Q lie along another axis.
    record: Option<Read>,
    part: Part,
    pub(crate) len: u64,
}

impl Array {
    /// `None` if the dataset cannot be IQ.
    fn new(dataset: Dataset) -> Option<Self> {
        let (part, record) = element(&dataset.dtype().ok()?.to_descriptor().ok()?)?;
        let shape = dataset.get_shape().ok()?;
        let along = (0..shape.len()).rev().max_by_key(|&axis| shape[axis])?;
        let mut others = (0..shape.len()).filter(|&axis| axis != along).map(|axis| shape[axis]);
        let width = others.try_fold(1, usize::checked_mul)?;
        let len = shape[along] as u64;
        (width == if record.is_some() { 1 } else { 2 } && len <= format::MAX_SAMPLES)
            .then_some(Self { dataset, shape, along, record, part, len })
    }

    pub(crate) fn read(&self, start: u64, out: &mut [Complex32]) -> hdf5::Result<()> {
        let rows = start as usize..start as usize + out.len();
        if let Some(read) = self.record {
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

    fn slab(&self, rows: Range<usize>, column: usize) -> Hyperslab {
        let axes = self.shape.iter().enumerate().map(|(axis, &size)| match axis == self.along {
            true => SliceOrIndex::from(rows.clone()),
            false => SliceOrIndex::Index(column.min(size - 1)),
        });
        axes.collect::<Vec<_>>().into()
    }
}

fn element(descriptor: &TypeDescriptor) -> Option<(Part, Option<Read>)> {
    let bits = 8 * descriptor.size() as u32;
    let members = match descriptor {
        TypeDescriptor::Float(_) => return Some((Part::named('f', bits)?, None)),
        TypeDescriptor::Integer(_) => return Some((Part::named('i', bits)?, None)),
        TypeDescriptor::Unsigned(_) => return Some((Part::named('u', bits)?, None)),
        TypeDescriptor::Compound(record) => &record.fields,
        _ => return None,
    };
    let member = |name: &str| members.iter().find(|it| it.name == name).map(|it| &it.ty);
    if let Some(channel @ TypeDescriptor::Compound(inner)) = member("Channel_1") {
        let is_itu =
            ["Real", "Imag"].iter().all(|&name| inner.fields.iter().any(|it| it.name == name));
        return is_itu.then_some((element(channel)?.0, Some(read::<ItuRow>)));
    }
    RECORDS.iter().find_map(|&([re, im], read)| {
        let (part, None) = element(member(im).and(member(re))?)? else { return None };
        Some((part, Some(read)))
    })
}

/// Opens the `named` dataset, or else the one that can be IQ.
pub(super) fn open(file: &Hdf5File, named: Option<&str>) -> Result<Content, Error> {
    let (path, root) = (&file.path, &file.file);
    let mut array = match named.or(root.link_exists(format::IQ).then_some(format::IQ)) {
        Some(name) => {
            let cause = "IQ is a complex vector, or real with the shape (N, 2)";
            Array::new(root.dataset(name).reading(path, name)?)
                .ok_or(Error::read(path, name, cause))?
        }
        None => only_array(file)?,
    };
    array.len = file.held(array.len, |start, out| array.read(start, out).is_ok())?;
    let name = array.dataset.name();
    let parents = name.rmatch_indices('/').filter_map(|(at, _)| root.group(&name[..=at]).ok());
    let parents: Vec<_> = parents.collect();
    let figure = |names: &[&str]| {
        let nearby = |group: &Group| attribute(group, names).or_else(|| variable(group, names));
        attribute(&array.dataset, names).or_else(|| parents.iter().find_map(nearby))
    };
    let (sample_rate, frequency_hz) = (figure(&RATES), figure(&FREQUENCIES));
    Ok(Content { frequency_hz, ..Content::of(Samples::Array(array), sample_rate) })
}

fn only_array(Hdf5File { path, file, .. }: &Hdf5File) -> Result<Array, Error> {
    let (mut groups, mut arrays) = (vec![Group::clone(file)], Vec::new());
    for _ in 0..MAX_GROUPS {
        let Some(group) = groups.pop() else { break };
        for name in group.member_names().reading(path, &group.name())? {
            groups.extend(group.group(&name));
            arrays.extend(group.dataset(&name).ok().and_then(Array::new).filter(|it| it.len > 2));
        }
    }
    // Beside complex samples, two real columns are more likely a table.
    if arrays.iter().any(|it| it.record.is_some()) {
        arrays.retain(|it| it.record.is_some());
    }
    let names: Vec<_> = arrays.iter().take(8).map(|it| it.dataset.name()).collect();
    let cause = match &names[..] {
        [_] => return Ok(arrays.remove(0)),
        [] => {
            "has no dataset of IQ, which is a complex vector or real with the shape (N, 2)".into()
        }
        [first, ..] => format!(
            "has several datasets of IQ ({}); name one after the file, as in {}{first}",
            names.join(", "),
            path.display()
        ),
    };
    Err(Error::refused(path, cause))
}

fn is_among(name: &str, names: &[&str]) -> bool {
    names.contains(&name.to_ascii_lowercase().replace(|it: char| !it.is_alphabetic(), "").as_str())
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
