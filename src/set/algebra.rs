//! Comparing and combining two sets: the lazy iterators, and the operators that collect them.

use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};
use std::iter::{Chain, FusedIterator};
use std::ops::{BitAnd, BitOr, BitXor, Sub};

use super::{Iter, Set};
use crate::kind::{DefaultKind, TableKind};

impl<T: Eq + Hash, S: BuildHasher, Kind: TableKind> Set<T, S, Kind> {
    /// Visits the items that `other` lacks, with one lookup for each item of `self`.
    #[inline]
    pub fn difference<'a>(&'a self, other: &'a Self) -> Difference<'a, T, S, Kind> {
        Difference { items: Sieve { candidates: self.iter(), other } }
    }

    /// Visits the items that both sets have, with one lookup for each item of the smaller.
    #[inline]
    pub fn intersection<'a>(&'a self, other: &'a Self) -> Intersection<'a, T, S, Kind> {
        let (smaller, larger) =
            if self.len() <= other.len() { (self, other) } else { (other, self) };
        Intersection { items: Sieve { candidates: smaller.iter(), other: larger } }
    }

    /// Visits the items that exactly one of the sets has, with one lookup for each item of both.
    #[inline]
    pub fn symmetric_difference<'a>(
        &'a self,
        other: &'a Self,
    ) -> SymmetricDifference<'a, T, S, Kind> {
        SymmetricDifference { items: self.difference(other).chain(other.difference(self)) }
    }

    /// Visits once each item that either set has, with one lookup for each item of the smaller.
    #[inline]
    pub fn union<'a>(&'a self, other: &'a Self) -> Union<'a, T, S, Kind> {
        let (smaller, larger) =
            if self.len() < other.len() { (self, other) } else { (other, self) };
        Union { items: larger.iter().chain(smaller.difference(larger)) }
    }

    /// Whether the sets share no item, with at most one lookup for each item of the smaller.
    pub fn is_disjoint(&self, other: &Self) -> bool {
        self.intersection(other).next().is_none()
    }

    /// Whether `other` has every item of `self`, with at most one lookup for each.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.len() <= other.len() && self.difference(other).next().is_none()
    }

    /// Whether `self` has every item of `other`, with at most one lookup for each.
    #[inline]
    pub fn is_superset(&self, other: &Self) -> bool {
        other.is_subset(self)
    }
}

/// The candidates that `other` has, if `SHARED`, or else those that it lacks.
struct Sieve<'a, T, S, Kind: TableKind, const SHARED: bool> {
    candidates: Iter<'a, T, Kind>,
    other: &'a Set<T, S, Kind>,
}

impl<T, S, Kind: TableKind, const SHARED: bool> Clone for Sieve<'_, T, S, Kind, SHARED> {
    #[inline]
    fn clone(&self) -> Self {
        Self { candidates: self.candidates.clone(), other: self.other }
    }
}

impl<'a, T: Eq + Hash, S: BuildHasher, Kind: TableKind, const SHARED: bool> Iterator
    for Sieve<'a, T, S, Kind, SHARED>
{
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        self.candidates.find(|&item| self.other.contains(item) == SHARED)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.candidates.len()))
    }

    #[inline]
    fn fold<B, F: FnMut(B, &'a T) -> B>(self, init: B, f: F) -> B {
        self.candidates.filter(|&item| self.other.contains(item) == SHARED).fold(init, f)
    }
}

/// The items that one set has and another lacks, from [`Set::difference`].
#[must_use = "this iterator is lazy and changes neither set"]
pub struct Difference<'a, T, S, Kind: TableKind = DefaultKind> {
    items: Sieve<'a, T, S, Kind, false>,
}

/// The items that two sets share, from [`Set::intersection`].
#[must_use = "this iterator is lazy and changes neither set"]
pub struct Intersection<'a, T, S, Kind: TableKind = DefaultKind> {
    items: Sieve<'a, T, S, Kind, true>,
}

/// The items that exactly one of two sets has, from [`Set::symmetric_difference`].
#[must_use = "this iterator is lazy and changes neither set"]
pub struct SymmetricDifference<'a, T, S, Kind: TableKind = DefaultKind> {
    items: Chain<Difference<'a, T, S, Kind>, Difference<'a, T, S, Kind>>,
}

/// The items that either of two sets has, from [`Set::union`].
#[must_use = "this iterator is lazy and changes neither set"]
pub struct Union<'a, T, S, Kind: TableKind = DefaultKind> {
    items: Chain<Iter<'a, T, Kind>, Difference<'a, T, S, Kind>>,
}

/// Gives the iterator `$name` the traits of its field `items`, and implements the operator that
/// collects it into a new set.
macro_rules! set_operation {
    ($name:ident from $method:ident, collected by $operator:ident::$call:ident) => {
        impl<'a, T: Eq + Hash, S: BuildHasher, Kind: TableKind> Iterator for $name<'a, T, S, Kind> {
            type Item = &'a T;

            #[inline]
            fn next(&mut self) -> Option<&'a T> {
                self.items.next()
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                self.items.size_hint()
            }

            #[inline]
            fn fold<B, F: FnMut(B, &'a T) -> B>(self, init: B, f: F) -> B {
                self.items.fold(init, f)
            }
        }

        impl<T: Eq + Hash, S: BuildHasher, Kind: TableKind> FusedIterator for $name<'_, T, S, Kind> {}

        impl<T, S, Kind: TableKind> Clone for $name<'_, T, S, Kind> {
            #[inline]
            fn clone(&self) -> Self {
                Self { items: self.items.clone() }
            }
        }

        impl<T: Debug + Eq + Hash, S: BuildHasher, Kind: TableKind> Debug for $name<'_, T, S, Kind> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_list().entries(self.clone()).finish()
            }
        }

        impl<T, S, Kind: TableKind> $operator<&Set<T, S, Kind>> for &Set<T, S, Kind>
        where
            T: Eq + Hash + Clone,
            S: BuildHasher + Default,
        {
            type Output = Set<T, S, Kind>;

            #[doc = concat!("Clones the items of [`Set::", stringify!($method), "`] into a new set,")]
            /// which has the default settings and no ceiling.
            fn $call(self, other: &Set<T, S, Kind>) -> Self::Output {
                self.$method(other).cloned().collect()
            }
        }
    };
}

set_operation!(Difference from difference, collected by Sub::sub);
set_operation!(Intersection from intersection, collected by BitAnd::bitand);
set_operation!(SymmetricDifference from symmetric_difference, collected by BitXor::bitxor);
set_operation!(Union from union, collected by BitOr::bitor);
