//! Finds cycles among included roles, parent orgs and dependent resources.

use std::{
    collections::{BTreeMap, HashSet},
    hash::Hash,
};

/// The objects of one cycle in their order, if the links hold any. Each link is `(from, to)`.
///
/// This is a depth-first search with a stack of its own, because a chain can be too long for
/// recursion. Each link is followed once.
pub fn find_cycle<T: Copy + Ord + Hash>(links: &[(T, T)]) -> Option<Vec<T>> {
    let mut unfollowed = BTreeMap::<T, Vec<T>>::new();
    for &(from, to) in links {
        unfollowed.entry(from).or_default().push(to);
    }

    for &(start, _) in links {
        let mut path = vec![start];
        let mut on_path = HashSet::from([start]);

        while let Some(&current) = path.last() {
            let Some(next) = unfollowed.get_mut(&current).and_then(Vec::pop) else {
                // No cycle can be reached from here, so step back.
                on_path.remove(&current);
                path.pop();
                continue;
            };

            if on_path.contains(&next) {
                let cycle = path.into_iter().skip_while(|object| *object != next);
                return Some(cycle.collect());
            }

            on_path.insert(next);
            path.push(next);
        }
    }

    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_diamond_is_no_cycle() {
        let diamond = [(1, 2), (1, 3), (2, 4), (3, 4)];
        assert_eq!(find_cycle(&diamond), None);
    }

    #[test]
    fn a_cycle_is_found_without_the_links_that_lead_to_it() {
        let links = [(1, 2), (2, 3), (3, 4), (4, 2), (3, 5)];
        assert_eq!(find_cycle(&links), Some(vec![2, 3, 4]));

        assert_eq!(find_cycle(&[(1, 1)]), Some(vec![1]));
    }

    #[test]
    fn a_long_chain_does_not_overflow_the_stack() {
        let chain: Vec<(u128, u128)> = (0..100_000).map(|from| (from, from + 1)).collect();
        assert_eq!(find_cycle(&chain), None);
    }
}
