//! Cycles among included roles and parent orgs.

use std::collections::{BTreeMap, HashSet};

use super::ids::Oid;

/// The objects of one cycle in their order, if the links hold any. It uses no recursion: chains can be long.
pub fn find_cycle(links: &[(Oid, Oid)]) -> Option<Vec<Oid>> {
    let mut unwalked = BTreeMap::<Oid, Vec<Oid>>::new();
    for &(from, to) in links {
        unwalked.entry(from).or_default().push(to);
    }
    for &(start, _) in links {
        let (mut path, mut on_path) = (vec![start], HashSet::from([start]));
        while let Some(&here) = path.last() {
            match unwalked.get_mut(&here).and_then(Vec::pop) {
                Some(next) if on_path.insert(next) => path.push(next),
                Some(next) => return Some(path.into_iter().skip_while(|oid| *oid != next).collect()),
                None => drop((on_path.remove(&here), path.pop())),
            }
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cycle(links: &[(u128, u128)]) -> Option<Vec<u128>> {
        let oid = |number| Oid(uuid::Uuid::from_u128(number));
        let links: Vec<_> = links.iter().map(|&(from, to)| (oid(from), oid(to))).collect();
        find_cycle(&links).map(|cycle| cycle.iter().map(|oid| oid.0.as_u128()).collect())
    }

    #[test]
    fn a_diamond_is_no_cycle() {
        assert_eq!(cycle(&[(1, 2), (1, 3), (2, 4), (3, 4)]), None);
        assert_eq!(cycle(&[(1, 2), (2, 3), (3, 4), (4, 2), (3, 5)]), Some(vec![2, 3, 4]));
        assert_eq!(cycle(&[(1, 1)]), Some(vec![1]));
        assert_eq!(cycle(&(0..100_000).map(|at| (at, at + 1)).collect::<Vec<_>>()), None);
    }
}
