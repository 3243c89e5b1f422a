//! Cycles among included roles, parent orgs and dependent resources.

use std::collections::{BTreeMap, HashSet};

/// The objects of one cycle in their order, if the links hold any. It uses no recursion: chains can be long.
pub fn find_cycle<T: Copy + Ord + std::hash::Hash>(links: &[(T, T)]) -> Option<Vec<T>> {
    let mut unwalked = BTreeMap::<T, Vec<T>>::new();
    for &(from, to) in links {
        unwalked.entry(from).or_default().push(to);
    }
    for &(start, _) in links {
        let mut path = vec![start];
        let mut on_path = HashSet::from([start]);
        while let Some(&here) = path.last() {
            match unwalked.get_mut(&here).and_then(Vec::pop) {
                Some(next) if on_path.insert(next) => path.push(next),
                Some(next) => {
                    return Some(path.into_iter().skip_while(|each| *each != next).collect());
                }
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
        find_cycle(links)
    }

    #[test]
    fn a_diamond_is_no_cycle() {
        assert_eq!(cycle(&[(1, 2), (1, 3), (2, 4), (3, 4)]), None);
        assert_eq!(
            cycle(&[(1, 2), (2, 3), (3, 4), (4, 2), (3, 5)]),
            Some(vec![2, 3, 4])
        );
        assert_eq!(cycle(&[(1, 1)]), Some(vec![1]));
        assert_eq!(
            cycle(&(0..100_000).map(|at| (at, at + 1)).collect::<Vec<_>>()),
            None
        );
    }
}
