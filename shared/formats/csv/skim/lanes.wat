;; Runs a row table over eight lanes of CSV text at once. `lanes.ts` fills the memory and explains why.
;; After a change, run `node scripts/build-wasm.mjs`, which writes `lanes-wasm.ts`.
;;
;; The memory holds eight lanes of 16448 bytes each, and then the table, at 131584. The table is a state machine in
;; 32-bit words: the state after a byte is the word at index `state + byte`.
(module
  (import "lanes" "memory" (memory 0))

  ;; Returns the count of rows in the first $length bytes of all lanes, or 0 unless the table accepts every row.
  ;; $length is a multiple of 16, and $row_start is the state before and after a row.
  (func (export "run") (param $length i32) (param $row_start i32) (result i32)
    (local $at i32) (local $rows i32) (local $line_feeds v128)
    (local $state0 i32) (local $state1 i32) (local $state2 i32) (local $state3 i32)
    (local $state4 i32) (local $state5 i32) (local $state6 i32) (local $state7 i32)

    (local.set $state0 (local.get $row_start))
    (local.set $state1 (local.get $row_start))
    (local.set $state2 (local.get $row_start))
    (local.set $state3 (local.get $row_start))
    (local.set $state4 (local.get $row_start))
    (local.set $state5 (local.get $row_start))
    (local.set $state6 (local.get $row_start))
    (local.set $state7 (local.get $row_start))

    ;; One byte of each lane in each round. The lanes are written out, so that their states stay in registers.
    (loop $next_byte
      (local.set $state0 (i32.load offset=131584
        (i32.shl (i32.add (local.get $state0) (i32.load8_u offset=0 (local.get $at))) (i32.const 2))))
      (local.set $state1 (i32.load offset=131584
        (i32.shl (i32.add (local.get $state1) (i32.load8_u offset=16448 (local.get $at))) (i32.const 2))))
      (local.set $state2 (i32.load offset=131584
        (i32.shl (i32.add (local.get $state2) (i32.load8_u offset=32896 (local.get $at))) (i32.const 2))))
      (local.set $state3 (i32.load offset=131584
        (i32.shl (i32.add (local.get $state3) (i32.load8_u offset=49344 (local.get $at))) (i32.const 2))))
      (local.set $state4 (i32.load offset=131584
        (i32.shl (i32.add (local.get $state4) (i32.load8_u offset=65792 (local.get $at))) (i32.const 2))))
      (local.set $state5 (i32.load offset=131584
        (i32.shl (i32.add (local.get $state5) (i32.load8_u offset=82240 (local.get $at))) (i32.const 2))))
      (local.set $state6 (i32.load offset=131584
        (i32.shl (i32.add (local.get $state6) (i32.load8_u offset=98688 (local.get $at))) (i32.const 2))))
      (local.set $state7 (i32.load offset=131584
        (i32.shl (i32.add (local.get $state7) (i32.load8_u offset=115136 (local.get $at))) (i32.const 2))))
      (local.set $at (i32.add (local.get $at) (i32.const 1)))
      (br_if $next_byte (i32.ne (local.get $at) (local.get $length))))

    ;; A lane that does not end between rows has met a row that the table does not accept.
    (if (i32.ne (local.get $state0) (local.get $row_start)) (then (return (i32.const 0))))
    (if (i32.ne (local.get $state1) (local.get $row_start)) (then (return (i32.const 0))))
    (if (i32.ne (local.get $state2) (local.get $row_start)) (then (return (i32.const 0))))
    (if (i32.ne (local.get $state3) (local.get $row_start)) (then (return (i32.const 0))))
    (if (i32.ne (local.get $state4) (local.get $row_start)) (then (return (i32.const 0))))
    (if (i32.ne (local.get $state5) (local.get $row_start)) (then (return (i32.const 0))))
    (if (i32.ne (local.get $state6) (local.get $row_start)) (then (return (i32.const 0))))
    (if (i32.ne (local.get $state7) (local.get $row_start)) (then (return (i32.const 0))))

    ;; Count the line feeds, 16 bytes of each lane in each round.
    (local.set $line_feeds (i8x16.splat (i32.const 10)))
    (local.set $at (i32.const 0))
    (loop $next_block
      (local.set $rows (i32.add (local.get $rows)
        (i32.popcnt (i8x16.bitmask (i8x16.eq (v128.load offset=0 align=1 (local.get $at)) (local.get $line_feeds))))))
      (local.set $rows (i32.add (local.get $rows)
        (i32.popcnt (i8x16.bitmask (i8x16.eq (v128.load offset=16448 align=1 (local.get $at)) (local.get $line_feeds))))))
      (local.set $rows (i32.add (local.get $rows)
        (i32.popcnt (i8x16.bitmask (i8x16.eq (v128.load offset=32896 align=1 (local.get $at)) (local.get $line_feeds))))))
      (local.set $rows (i32.add (local.get $rows)
        (i32.popcnt (i8x16.bitmask (i8x16.eq (v128.load offset=49344 align=1 (local.get $at)) (local.get $line_feeds))))))
      (local.set $rows (i32.add (local.get $rows)
        (i32.popcnt (i8x16.bitmask (i8x16.eq (v128.load offset=65792 align=1 (local.get $at)) (local.get $line_feeds))))))
      (local.set $rows (i32.add (local.get $rows)
        (i32.popcnt (i8x16.bitmask (i8x16.eq (v128.load offset=82240 align=1 (local.get $at)) (local.get $line_feeds))))))
      (local.set $rows (i32.add (local.get $rows)
        (i32.popcnt (i8x16.bitmask (i8x16.eq (v128.load offset=98688 align=1 (local.get $at)) (local.get $line_feeds))))))
      (local.set $rows (i32.add (local.get $rows)
        (i32.popcnt (i8x16.bitmask (i8x16.eq (v128.load offset=115136 align=1 (local.get $at)) (local.get $line_feeds))))))
      (local.set $at (i32.add (local.get $at) (i32.const 16)))
      (br_if $next_block (i32.ne (local.get $at) (local.get $length))))

    (local.get $rows)))
