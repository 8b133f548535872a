// Location constraints.
#pragma once

#include <adf/graph/graph.h>
#include <adf/graph/io.h>

namespace adf {

struct buffer {};
struct stack {};
struct fifo {};
struct group {};

enum tile_type {
  aie_tile = espalier::border::CORE_TILE,
  shim_tile = espalier::border::INTERFACE_TILE,
  memory_tile = espalier::border::MEMORY_TILE,
};

/// A place on the array, or the place of something else. Assigning to one ties the two together.
class location_constraint {
public:
  uint32_t espalier_id;

  explicit location_constraint(uint32_t id) : espalier_id(id) {}
  location_constraint(const location_constraint &) = default;

  /// A place for each copy of a buffer, or several regions for a graph.
  location_constraint(std::initializer_list<location_constraint> places) {
    std::vector<uint32_t> ids;
    for (const location_constraint &place : places) ids.push_back(place.espalier_id);
    espalier_id = espalier::graph::declare("places", {{"places", ids}});
  }

  const location_constraint &operator=(const location_constraint &place) const {
    espalier::graph::declare("locate", {{"subject", espalier_id}, {"place", place.espalier_id}});
    return *this;
  }
};

} // namespace adf

namespace espalier::graph {

inline adf::location_constraint place(const char *statement, std::initializer_list<field> fields) {
  return adf::location_constraint(declare(statement, fields));
}

template <typename Kind> inline constexpr const char *located_part = "itself";
template <> inline constexpr const char *located_part<adf::buffer> = "buffer";
template <> inline constexpr const char *located_part<adf::stack> = "stack";
template <> inline constexpr const char *located_part<adf::fifo> = "fifo";

} // namespace espalier::graph

namespace adf {

template <typename Kind, typename Object> location_constraint location(const Object &of) {
  return espalier::graph::place("location",
                                {{"object", of.espalier_id}, {"part", espalier::graph::located_part<Kind>}});
}

inline location_constraint tile(int column, int row) {
  return espalier::graph::place("tile", {{"column", column}, {"row", row}});
}

inline location_constraint tile(tile_type, int column, int row) { return tile(column, row); }

template <typename... Where> location_constraint graph::tile(Where... where) { return adf::tile(where...); }

inline location_constraint bank(int column, int row, int number) {
  return espalier::graph::place("memory", {{"column", column}, {"row", row}, {"bank", number}});
}

inline location_constraint bank(tile_type, int column, int row, int number) { return bank(column, row, number); }
inline location_constraint bank(int number) { return espalier::graph::place("memory", {{"bank", number}}); }

inline location_constraint address(int column, int row, int offset) {
  return espalier::graph::place("memory", {{"column", column}, {"row", row}, {"offset", offset}});
}

inline location_constraint address(tile_type, int column, int row, int offset) { return address(column, row, offset); }
inline location_constraint offset(int bytes) { return espalier::graph::place("memory", {{"offset", bytes}}); }

inline location_constraint shim(int column, int channel = -1) {
  return espalier::graph::place("shim", {{"column", column}, {"channel", channel}});
}

inline location_constraint bounding_box(int left, int bottom, int right, int top, tile_type type = aie_tile) {
  return espalier::graph::place(
      "area", {{"kind", int(type)}, {"left", left}, {"bottom", bottom}, {"right", right}, {"top", top}});
}

/// A FIFO's place binds the route. Its depth comes from `fifo_depth`.
inline location_constraint ss_fifo(tile_type type, int column, int row, int /* channel */) {
  return espalier::graph::place("fifo", {{"kind", int(type)}, {"column", column}, {"row", row}});
}

inline location_constraint dma_fifo(tile_type type, int column, int row, int /* offset */, int /* words */) {
  return ss_fifo(type, column, row, 0);
}

struct tile_range {
  tile_type type;
  int column_min, row_min, column_max, row_max;
};

inline location_constraint area_group(const std::vector<tile_range> &ranges, bool contain_routing = false,
                                      bool exclusive_routing = false, bool exclusive_placement = false) {
  std::vector<uint32_t> ids;
  for (const auto &[type, left, bottom, right, top] : ranges) {
    ids.push_back(bounding_box(left, bottom, right, top, type).espalier_id);
  }
  return espalier::graph::place("area_group", {{"areas", ids},
                                               {"contains_routes", contain_routing},
                                               {"excludes_routes", exclusive_routing},
                                               {"excludes_nodes", exclusive_placement}});
}

/// One graph's location can be given to another only as a stamp, so the word adds nothing.
inline location_constraint stamp(const location_constraint &original) { return original; }

/// Nodes that `location<group>` keeps in one area.
struct node_group {
  uint32_t espalier_id = 0;

  template <typename Nodes = std::vector<espalier::graph::node>> static node_group create(const Nodes &nodes) {
    std::vector<uint32_t> ids;
    for (const espalier::graph::node &node : nodes) ids.push_back(node.espalier_id);
    return {espalier::graph::declare("node_group", {{"nodes", ids}})};
  }
};

struct relative_coordinate {
  int col_offset = 0;
  int row_offset = 0;
};

inline relative_coordinate relative_offset(relative_coordinate shift) { return shift; }

inline location_constraint operator+(const location_constraint &origin, relative_coordinate shift) {
  return espalier::graph::place(
      "shifted", {{"origin", origin.espalier_id}, {"columns", shift.col_offset}, {"rows", shift.row_offset}});
}

inline void not_equal(const location_constraint &first, const location_constraint &second) {
  espalier::graph::declare("apart", {{"first", first.espalier_id}, {"second", second.espalier_id}});
}

} // namespace adf
