//! Reads from the source files which module uses which.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use syn::{
    Attribute, ItemMod, ItemUse, UseTree, Visibility,
    visit::{self, Visit},
};

/// A path from the crate's root, as in `engine::run::Page`.
pub type ItemPath = String;

/// One source file, without its tests.
#[derive(Default)]
pub struct Module {
    /// All that it imports or names by a path.
    pub uses: BTreeSet<ItemPath>,
    /// What it passes on with `pub use`, by name.
    pub re_exports: BTreeMap<String, ItemPath>,
}

/// The library's modules by their paths. `lib.rs` has the empty path.
pub struct Modules(pub BTreeMap<ItemPath, Module>);

impl Modules {
    pub fn read() -> Self {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");

        let mut modules = Self(BTreeMap::new());
        modules.read_file(&source, "", &source.join("lib.rs"));
        modules
    }

    /// Reads a module, and then those that it declares.
    fn read_file(&mut self, source: &Path, path: &str, file: &Path) {
        let syntax = syn::parse_file(&fs::read_to_string(file).unwrap()).unwrap();
        let mut reader = Reader::default();
        reader.visit_file(&syntax);
        self.0.insert(path.to_owned(), reader.module(path));

        for child in &reader.children {
            let child = join(path, child);
            let stem = source.join(child.replace("::", "/"));
            let file = if stem.is_dir() && stem.join("mod.rs").exists() {
                stem.join("mod.rs")
            } else {
                stem.with_extension("rs")
            };

            self.read_file(source, &child, &file);
        }
    }

    /// The module that defines the item. Re-exports are followed.
    pub fn home_of(&self, item: &str) -> ItemPath {
        let mut home = String::new();

        for segment in item.split("::") {
            let child = join(&home, segment);

            if self.0.contains_key(&child) {
                home = child;
            } else if let Some(original) = self.0[&home].re_exports.get(segment) {
                home = self.home_of(original);
            } else {
                break;
            }
        }

        home
    }
}

/// Collects one file's paths as they are written.
#[derive(Default)]
struct Reader {
    children: Vec<String>,
    imports: Vec<Import>,
    paths: Vec<Vec<String>>,
}

struct Import {
    name: String,
    segments: Vec<String>,
    is_re_export: bool,
}

impl Visit<'_> for Reader {
    fn visit_item_mod(&mut self, module: &ItemMod) {
        if module.content.is_none() && !is_for_tests(&module.attrs) {
            self.children.push(module.ident.to_string());
        }
    }

    fn visit_item_use(&mut self, item: &ItemUse) {
        if !is_for_tests(&item.attrs) {
            let is_re_export = !matches!(item.vis, Visibility::Inherited);
            self.flatten(&item.tree, Vec::new(), is_re_export);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        // A path of one segment is a local name, or has been imported already.
        if path.segments.len() > 1 {
            let segments = path.segments.iter().map(|part| part.ident.to_string());
            self.paths.push(segments.collect());
        }

        visit::visit_path(self, path);
    }
}

impl Reader {
    fn flatten(&mut self, tree: &UseTree, mut segments: Vec<String>, is_re_export: bool) {
        let (last, alias) = match tree {
            UseTree::Path(path) => {
                segments.push(path.ident.to_string());
                return self.flatten(&path.tree, segments, is_re_export);
            }
            UseTree::Group(group) => {
                for branch in &group.items {
                    self.flatten(branch, segments.clone(), is_re_export);
                }
                return;
            }
            UseTree::Name(name) => (name.ident.to_string(), None),
            UseTree::Rename(rename) => (rename.ident.to_string(), Some(rename.rename.to_string())),
            UseTree::Glob(_) => ("*".to_owned(), None),
        };

        if last != "self" {
            segments.push(last);
        }
        self.imports.push(Import {
            name: alias.unwrap_or_else(|| segments.last().unwrap().clone()),
            segments,
            is_re_export,
        });
    }

    fn module(&self, path: &str) -> Module {
        let mut module = Module::default();
        let mut imported = BTreeMap::new();

        for import in &self.imports {
            let Some(item) = self.absolute(path, &import.segments) else {
                continue;
            };

            imported.insert(&import.name, item.clone());
            if import.is_re_export {
                module.re_exports.insert(import.name.clone(), item);
            } else {
                module.uses.insert(item);
            }
        }

        for segments in &self.paths {
            if let Some(item) = self.absolute(path, segments) {
                module.uses.insert(item);
            } else if let Some(start) = imported.get(&segments[0]) {
                module.uses.insert(join(start, &segments[1..].join("::")));
            }
        }

        module
    }

    /// `None` if the path does not begin with `crate`, `super`, `self` or a child module.
    fn absolute(&self, module: &str, segments: &[String]) -> Option<ItemPath> {
        let first = segments[0].as_str();
        if !matches!(first, "crate" | "super" | "self") && !self.children.contains(&segments[0]) {
            return None;
        }

        let mut path = module.to_owned();
        for segment in segments {
            match segment.as_str() {
                "crate" => path.clear(),
                "super" => path.truncate(path.rfind("::").unwrap_or(0)),
                "self" => {}
                name => path = join(&path, name),
            }
        }

        Some(path)
    }
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| {
        let condition = attribute.parse_args::<syn::Ident>();
        attribute.path().is_ident("cfg") && condition.is_ok_and(|condition| condition == "test")
    })
}

fn join(module: &str, name: &str) -> ItemPath {
    if module.is_empty() {
        name.to_owned()
    } else {
        format!("{module}::{name}")
    }
}
