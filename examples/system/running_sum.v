// Replaces each sample by the sum of its packet so far.
module running_sum (
    input             aclk,
    input             aresetn,
    input      [31:0] s_axis_tdata,
    input             s_axis_tvalid,
    input             s_axis_tlast,
    output            s_axis_tready,
    output reg [31:0] m_axis_tdata,
    output reg        m_axis_tvalid,
    output reg        m_axis_tlast,
    input             m_axis_tready
);
  assign s_axis_tready = m_axis_tready || !m_axis_tvalid;

  always @(posedge aclk) begin
    if (!aresetn) begin
      m_axis_tvalid <= 0;
      m_axis_tlast  <= 1;
    end else if (s_axis_tready) begin
      m_axis_tvalid <= s_axis_tvalid;
      if (s_axis_tvalid) begin
        m_axis_tdata <= s_axis_tdata + (m_axis_tlast ? 0 : m_axis_tdata);
        m_axis_tlast <= s_axis_tlast;
      end
    end
  end
endmodule
