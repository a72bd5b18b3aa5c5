"""Compiles every kernel afresh, and counts the vector arithmetic in its assembly, for this processor and for ARM.

    python benchmarks/vector_code.py

The exit status is 1 if a kernel asks for an instruction of x86 by name. The ARM code is only generated, and not run.
"""

import os
import re
import sys
import tempfile

from llvmlite import binding

ARM, ARM_PROCESSOR = "aarch64-unknown-linux-gnu", "cortex-a76"  # of a Raspberry Pi 5
X86_VECTOR = re.compile(r"^\s+v?(p(add|sub|mul|max|min)\w+|(add|sub|mul|div|fn?m\w+)p[sd])\s", re.MULTILINE)
ARM_VECTOR = re.compile(r"^\s+\w*(add|sub|mul|div|ml[as]|max|min)\w*\s+v\d+\.\d+[bhsd]", re.MULTILINE)


def for_arm(code: str) -> str:
    machine = binding.Target.from_triple(ARM).create_target_machine(ARM_PROCESSOR)
    module = binding.parse_assembly(re.sub(r'"target-(cpu|features)"="[^"]*"', "", code))
    module.triple, module.data_layout = ARM, str(machine.target_data)
    return machine.emit_assembly(module)


def main() -> int:
    from numba.extending import is_jitted

    from se_slam_ros.warmup import USES

    for exercise in USES.values():  # in this process, since the cache keeps no assembly
        exercise()
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    modules = [module for name, module in sys.modules.items() if name.startswith("se_slam_ros.")]
    kernels = {
        each for module in modules for each in vars(module).values() if is_jitted(each) and each.stats.cache_path
    }
    print(f"{'Vector instructions of':60} here   ARM")
    unportable = []
    for kernel in sorted(kernels, key=lambda each: (each.__module__, each.__name__)):
        for signature in kernel.signatures:
            name, code = f"{kernel.__module__}.{kernel.__name__}", kernel.inspect_llvm(signature)
            code = code.replace("llvm.x86.atomic.", "atomic.")  # what x86's back end has made of numba's counting
            if "llvm.x86." in code:
                unportable.append(name)
                continue
            own = kernel.inspect_asm(signature)
            here = len(X86_VECTOR.findall(own)) + len(ARM_VECTOR.findall(own))
            print(f"{name:60}{here:5}{len(ARM_VECTOR.findall(for_arm(code))):6}")
    print(f"These assume x86: {', '.join(unportable)}" if unportable else "No kernel assumes x86.")
    return bool(unportable)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        sys.exit(main())
