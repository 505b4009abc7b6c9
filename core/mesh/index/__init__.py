"""Questions to a surface: closest points, rays, what is in view, and crossings."""
