// A Yosys techmap: a comparison of two variables is the sign of their difference. Left to itself,
// Yosys may also test them for equality, in LUTs, which takes longer than the carry chain.
(* techmap_celltype = "$lt $le $gt $ge" *)
module compare (A, B, Y);
  parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
  parameter _TECHMAP_CELLTYPE_ = "";
  parameter [A_WIDTH-1:0] _TECHMAP_CONSTMSK_A_ = 0;
  parameter [B_WIDTH-1:0] _TECHMAP_CONSTMSK_B_ = 0;
  input [A_WIDTH-1:0] A;
  input [B_WIDTH-1:0] B;
  output [Y_WIDTH-1:0] Y;

  localparam WIDTH = (A_WIDTH > B_WIDTH ? A_WIDTH : B_WIDTH) + 1;
  localparam SIGNED = A_SIGNED && B_SIGNED;
  localparam SWAPPED = _TECHMAP_CELLTYPE_ == "$gt" || _TECHMAP_CELLTYPE_ == "$le";
  localparam NEGATED = _TECHMAP_CELLTYPE_ == "$ge" || _TECHMAP_CELLTYPE_ == "$le";
  wire _TECHMAP_FAIL_ = WIDTH <= 8 || &_TECHMAP_CONSTMSK_A_ || &_TECHMAP_CONSTMSK_B_;

  wire [WIDTH-1:0] a = {{(WIDTH - A_WIDTH){SIGNED ? A[A_WIDTH-1] : 1'b0}}, A};
  wire [WIDTH-1:0] b = {{(WIDTH - B_WIDTH){SIGNED ? B[B_WIDTH-1] : 1'b0}}, B};
  wire [WIDTH-1:0] difference = SWAPPED ? b - a : a - b;
  assign Y = difference[WIDTH-1] != NEGATED;
endmodule
