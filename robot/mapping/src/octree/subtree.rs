//! A view of any cube of the tree, which hides where nodes end and blocks begin.

use super::block::rank_of;
use super::node::Node;
use super::voxel::Voxel;
use crate::Occupancy;
use crate::grid::{Key, TREE_LEVELS, child_corner, child_number};

#[derive(Clone, Copy)]
pub struct Subtree<'a> {
    /// Its first cell.
    pub corner: Key,
    /// It has 2^`level` cells a side.
    pub level: u32,
    /// The smallest node that holds it.
    node: &'a Node,
}

pub enum Content {
    /// All cells are equal; `None` if they are unknown.
    Uniform(Option<Voxel>),
    Mixed,
}

impl<'a> Subtree<'a> {
    pub fn root(node: &'a Node) -> Self {
        Self { corner: [0; 3], level: TREE_LEVELS, node }
    }

    pub fn side(&self) -> u32 {
        1 << self.level
    }

    pub fn content(&self) -> Content {
        match self.node {
            Node::Unknown => Content::Uniform(None),
            Node::Leaf(voxel) => Content::Uniform(Some(**voxel)),
            Node::Inner(_) => Content::Mixed,
            Node::Block(block) => {
                let first = rank_of(self.corner);
                let is_uniform = self.level == 0 || block.is_uniform(first..first + (1 << (3 * self.level)));
                if is_uniform { Content::Uniform(block.voxel(first)) } else { Content::Mixed }
            }
        }
    }

    #[inline]
    pub fn child(&self, number: usize) -> Self {
        let node = if let Node::Inner(children) = self.node { &children[number] } else { self.node };
        Self { corner: child_corner(self.corner, number, self.level - 1), level: self.level - 1, node }
    }

    /// The cube of a lower level that holds a key.
    pub fn descend(mut self, key: Key, level: u32) -> Self {
        while let (Node::Inner(children), true) = (self.node, self.level > level) {
            self.level -= 1;
            self.node = &children[child_number(key, self.level)];
        }
        Self { corner: key.map(|index| (u32::from(index) >> level << level) as u16), level, node: self.node }
    }

    /// The state of its first cell, without the cost of looking up colour and label.
    pub fn first_occupancy(&self) -> Occupancy {
        let log_odds = match self.node {
            Node::Unknown => f32::NAN,
            Node::Leaf(voxel) => voxel.log_odds,
            Node::Inner(_) => return self.child(0).first_occupancy(),
            Node::Block(block) => block.log_odds(rank_of(self.corner)),
        };
        match log_odds {
            0.0.. => Occupancy::Occupied,
            ..0.0 => Occupancy::Free,
            _ => Occupancy::Unknown,
        }
    }

    /// What the cube holds as one voxel.
    pub fn summary(&self) -> Option<Voxel> {
        match self.content() {
            Content::Uniform(voxel) => voxel,
            Content::Mixed => Voxel::parent_of(&std::array::from_fn(|number| self.child(number).summary())),
        }
    }

    /// The largest uniform cubes in the tree's order, passing over those that `wanted` turns down.
    /// A cube of `lowest_level` comes with its summary.
    pub fn leaves(
        self,
        lowest_level: u32,
        wanted: impl Fn(&Self) -> bool,
    ) -> impl Iterator<Item = (Self, Option<Voxel>)> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            loop {
                let cube = pending.pop()?;
                match wanted(&cube).then(|| cube.content()) {
                    None => {}
                    Some(Content::Uniform(voxel)) => return Some((cube, voxel)),
                    Some(Content::Mixed) if cube.level == lowest_level => return Some((cube, cube.summary())),
                    Some(Content::Mixed) => pending.extend((0..8).rev().map(|number| cube.child(number))),
                }
            }
        })
    }

    /// The leaves that are not unknown.
    pub fn known_leaves(self) -> impl Iterator<Item = (Self, Voxel)> {
        self.leaves(0, |_| true).filter_map(|(cube, voxel)| Some((cube, voxel?)))
    }
}
