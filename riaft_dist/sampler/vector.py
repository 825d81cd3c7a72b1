"""LLVM vector code for the hot loop: one pass over the rows that adds to some sets and sums others.

A set of rows is a bitmask: row i is bit i % 64 of word i // 64. The IR is generic, in two forms:

- `select`, for AVX-512, where 16 mask bits are a predicate on 16 floats;
- `table`, everywhere else, where a mask byte looks up 8 floats that are 0 or 1.
  The products are exact, so a multiply-add gives the same number as a select and an add.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

MAX_FUSED = 4  # sets added to, and sets summed, in one pass: more would not fit in registers
_STEP = 32  # rows in one turn of the loop

_F32, _I32, _I64 = ir.FloatType(), ir.IntType(32), ir.IntType(64)


def host_form() -> str:
    """The form that suits the CPU numba compiles for."""
    features = cpu_target.target_context.codegen().magic_tuple()[2]
    return "select" if "+avx512f" in features.split(",") else "table"


class _Emitter:
    """Writes masked operations on vectors, in one of the two forms."""

    def __init__(self, builder: Any, form: str) -> None:
        self.builder = builder
        self.form = form
        self.lanes = 16 if form == "select" else 8
        self.vector = ir.VectorType(_F32, self.lanes)
        self.zero = ir.Constant(self.vector, None)

    def address(self, base: Any, element: Any, index: Any) -> Any:
        return self.builder.gep(self.builder.bitcast(base, element.as_pointer()), [index])

    def add_where(self, total: Any, values: Any, mask: Any, index: Any) -> Any:
        """Emit total + values in the lanes that the mask holds at vector `index`, else total."""
        builder = self.builder
        bits = builder.load(self.address(mask, ir.IntType(self.lanes), index), align=1)
        if self.form == "select":
            chosen = builder.bitcast(bits, ir.VectorType(ir.IntType(1), self.lanes))
            return builder.select(chosen, builder.fadd(total, values), total)
        ones = builder.load(builder.gep(self._table(), [_I64(0), builder.zext(bits, _I64)]))
        signature = ir.FunctionType(self.vector, [self.vector] * 3)
        fma = cgutils.get_or_insert_function(builder.module, signature, "llvm.fmuladd.v8f32")
        return builder.call(fma, [ones, values, total])

    def broadcast(self, scalar: Any) -> Any:
        first = self.builder.insert_element(self.zero, scalar, _I32(0))
        return self._shuffle(first, [0] * self.lanes)

    def total(self, vectors: list[Any]) -> Any:
        """The sum of all lanes of a power-of-two number of vectors, as a balanced tree."""
        while len(vectors) > 1:
            half = len(vectors) // 2
            vectors = [self.builder.fadd(vectors[i], vectors[half + i]) for i in range(half)]
        vector = vectors[0]
        width = self.lanes
        while width > 1:
            width //= 2
            low = self._shuffle(vector, list(range(width)))
            high = self._shuffle(vector, list(range(width, 2 * width)))
            vector = self.builder.fadd(low, high)
        return self.builder.extract_element(vector, _I32(0))

    def _shuffle(self, vector: Any, lanes: list[int]) -> Any:
        order = ir.Constant(ir.VectorType(_I32, len(lanes)), lanes)
        return self.builder.shuffle_vector(vector, vector, order)

    def _table(self) -> Any:
        module = self.builder.module
        name = "riaft_mask_table"
        if name not in module.globals:
            kind = ir.ArrayType(self.vector, 256)
            rows = [[float(byte >> lane & 1) for lane in range(8)] for byte in range(256)]
            table = ir.GlobalVariable(module, kind, name)
            table.initializer = ir.Constant(kind, [ir.Constant(self.vector, row) for row in rows])
            table.global_constant = True
            table.linkage = "linkonce_odr"
            table.align = 64
        return module.globals[name]


class _Operands(NamedTuple):
    """The arguments of the emitted function, as LLVM values."""

    values: Any
    masks: Any
    words: Any
    add_ids: Any
    amounts: Any
    n_add: Any
    sum_ids: Any
    sums: Any
    n_sum: Any


def _emit_loop(emit: _Emitter, args: _Operands, n_add: int, n_sum: int) -> None:
    """Emit the pass for fixed numbers of additions and sums."""
    builder = emit.builder

    def item(array: Any, index: int) -> Any:
        return builder.gep(array, [_I64(index)])

    def mask(ids: Any, index: int) -> Any:
        return builder.gep(args.masks, [builder.mul(builder.load(item(ids, index)), args.words)])

    adds = [
        (mask(args.add_ids, j), emit.broadcast(builder.load(item(args.amounts, j))))
        for j in range(n_add)
    ]
    # Independent accumulators hide the latency of an add; with many sums, fewer are enough.
    per_sum = (_STEP if n_sum <= 2 else _STEP // 2) // emit.lanes
    sums = [
        (
            mask(args.sum_ids, j),
            [cgutils.alloca_once_value(builder, emit.zero) for _ in range(per_sum)],
        )
        for j in range(n_sum)
    ]
    vectors = _STEP // emit.lanes
    with cgutils.for_range(builder, builder.mul(args.words, _I64(64 // _STEP))) as loop:
        for part in range(vectors):
            index = builder.add(builder.mul(loop.index, _I64(vectors)), _I64(part))
            place = emit.address(args.values, emit.vector, index)
            values = builder.load(place, align=4)
            for rows, amount in adds:
                values = emit.add_where(values, amount, rows, index)
            if adds:
                builder.store(values, place, align=4)
            for rows, accumulators in sums:
                slot = accumulators[part % per_sum]
                builder.store(emit.add_where(builder.load(slot), values, rows, index), slot)
    for j, (_, accumulators) in enumerate(sums):
        builder.store(emit.total([builder.load(a) for a in accumulators]), item(args.sums, j))


def _pass_function(module: Any, form: str, operands: _Operands) -> Any:
    """A function that jumps to the loop for its numbers of additions and sums."""
    name = f"riaft_masked_pass_{form}"
    if name in module.globals:
        return module.globals[name]
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [o.type for o in operands]), name)
    function.linkage = "linkonce_odr"
    function.attributes.add("noinline")
    args = _Operands(*function.args)
    builder = ir.IRBuilder(function.append_basic_block())
    done = function.append_basic_block()
    cases = MAX_FUSED + 1
    switch = builder.switch(builder.add(builder.mul(args.n_add, _I64(cases)), args.n_sum), done)
    for case in range(1, cases * cases):
        block = function.append_basic_block()
        switch.add_case(case, block)
        builder.position_at_end(block)
        _emit_loop(_Emitter(builder, form), args, *divmod(case, cases))
        builder.branch(done)
    builder.position_at_end(done)
    builder.ret_void()
    return function


def make_fused_pass(form: str) -> Any:
    """Build `fused_pass(values, masks, add_ids, amounts, n_add, sum_ids, sums, n_sum)`.

    It adds amounts[j] to the values in the set masks[add_ids[j]] for j < n_add, and then
    puts the sum of the values in masks[sum_ids[j]] in sums[j] for j < n_sum.
    values: float32 (64 * words,); masks: uint64 (sets, words); ids: int64; amounts and
    sums: float32. All are contiguous, and both counts are at most MAX_FUSED.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def array(position: int) -> Any:
            return context.make_array(signature.args[position])(context, builder, args[position])

        def count(position: int) -> Any:
            return context.cast(builder, args[position], signature.args[position], types.int64)

        words = builder.extract_value(array(1).shape, 1)
        adds = (array(2).data, array(3).data, count(4))
        sums = (array(5).data, array(6).data, count(7))
        operands = _Operands(array(0).data, array(1).data, words, *adds, *sums)
        builder.call(_pass_function(builder.module, form, operands), operands)

    def fused_pass(
        _: Any,
        values: Any,
        masks: Any,
        add_ids: Any,
        amounts: Any,
        n_add: Any,
        sum_ids: Any,
        sums: Any,
        n_sum: Any,
    ) -> Any:
        return types.void(values, masks, add_ids, amounts, n_add, sum_ids, sums, n_sum), codegen

    return intrinsic(fused_pass)


def _popcount(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


popcount: Any = intrinsic(_popcount)
fused_pass = make_fused_pass(host_form())
