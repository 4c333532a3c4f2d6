//! A dataset's index of chunks: a version 1 B-tree that grows only at its right edge.
//!
//! A full node is never split. It gets a new sibling, so no entry ever moves.

use std::io;

use super::{LiveFile, UNDEFINED};

/// The children of a node, which version 0 of the superblock implies.
pub(super) const FAN_OUT: u16 = 64;
const COUNT_AT: u64 = 6;
const RIGHT_SIBLING_AT: u64 = 16;
const HEAD_BYTES: u64 = 24;
const KEY_BYTES: u64 = 24;
/// A key, and the child whose rows start there. One more key bounds the last child.
const ENTRY_BYTES: u64 = KEY_BYTES + 8;
const NODE_BYTES: u64 = HEAD_BYTES + FAN_OUT as u64 * ENTRY_BYTES + KEY_BYTES;

#[derive(Clone, Copy)]
struct Node {
    address: u64,
    first_row: u64,
    children: u16,
}

impl Node {
    fn bound_at(self) -> u64 {
        self.address + HEAD_BYTES + u64::from(self.children) * ENTRY_BYTES
    }
}

pub(super) struct ChunkIndex {
    /// Where the dataset's layout message has the root's address.
    root_at: u64,
    chunk_rows: u32,
    chunk_bytes: u32,
    /// The rightmost node of each level, from the leaf up.
    edge: Vec<Node>,
}

impl ChunkIndex {
    pub(super) fn new(root_at: u64, chunk_rows: u32, row_bytes: u32) -> Self {
        Self { root_at, chunk_rows, chunk_bytes: chunk_rows * row_bytes, edge: Vec::new() }
    }

    /// Adds the chunk that starts at `row`, which is after all the others.
    pub(super) fn push(&mut self, file: &LiveFile, row: u64, chunk: u64) -> io::Result<()> {
        let bound = self.key(row + u64::from(self.chunk_rows));
        let full = self.edge.iter().take_while(|node| node.children == FAN_OUT).count();
        // The new branch is built where no reader comes, and then joined by one write.
        let (mut branch, mut child) = (Vec::new(), chunk);
        for level in 0..full {
            let node = self.create(file, level, &[(row, child)], &bound)?;
            child = node.address;
            branch.push(node);
        }
        for node in self.edge.iter().skip(full + 1) {
            file.write(node.bound_at(), &bound)?;
        }
        if let Some(&node) = self.edge.get(full) {
            file.write(node.bound_at(), &[self.entry(row, child), bound].concat())?;
            file.write(node.address + COUNT_AT, &(node.children + 1).to_le_bytes())?;
            self.edge[full].children += 1;
        } else {
            let old = self.edge.last().map(|root| (root.first_row, root.address));
            let children: Vec<_> = old.into_iter().chain([(row, child)]).collect();
            let root = self.create(file, full, &children, &bound)?;
            file.write_number(self.root_at, root.address)?;
            self.edge.push(root);
        }
        let key = self.key(row);
        for (old, new) in self.edge.iter_mut().zip(branch) {
            file.write(old.bound_at(), &key)?;
            file.write_number(old.address + RIGHT_SIBLING_AT, new.address)?;
            *old = new;
        }
        Ok(())
    }

    /// Writes a node with these first rows and children, to the right of its level's last.
    fn create(
        &self,
        file: &LiveFile,
        level: usize,
        children: &[(u64, u64)],
        bound: &[u8],
    ) -> io::Result<Node> {
        let left = self.edge.get(level).map_or(UNDEFINED, |node| node.address);
        let mut bytes = [b"TREE\x01", &[level as u8, children.len() as u8, 0][..]].concat();
        bytes.extend([left, UNDEFINED].into_iter().flat_map(u64::to_le_bytes));
        bytes.extend(children.iter().flat_map(|&(row, child)| self.entry(row, child)));
        bytes.extend(bound);
        let address = file.allocate(NODE_BYTES)?;
        file.write(address, &bytes)?;
        Ok(Node { address, first_row: children[0].0, children: children.len() as u16 })
    }

    fn entry(&self, row: u64, child: u64) -> Vec<u8> {
        [self.key(row), child.to_le_bytes().into()].concat()
    }

    /// A chunk's bytes with an empty filter mask, its first row, and its first byte in that.
    fn key(&self, row: u64) -> Vec<u8> {
        [self.chunk_bytes.into(), row, 0].into_iter().flat_map(u64::to_le_bytes).collect()
    }
}
