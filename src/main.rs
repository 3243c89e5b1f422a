//! The `idtop` binary. All but the choice of allocator is in the library.

/// Planning is mostly small allocations, and the system's allocator takes a third of its time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    idtop::main()
}
