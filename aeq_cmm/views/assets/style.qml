{% macro property(name, expression) %}
<Option type="Map" name="{{ name }}">
  <Option type="bool" name="active" value="true"/>
  <Option type="QString" name="expression" value="{{ expression }}"/>
  <Option type="int" name="type" value="3"/>
</Option>
{% endmacro %}
<!DOCTYPE qgis>
<qgis version="3.22.0" styleCategories="Symbology">
<renderer-v2 type="RuleRenderer" enableorderby="{{ 1 if order else 0 }}">
<rules key="all">
{% for rule in rules %}
<rule key="rule{{ loop.index0 }}" symbol="{{ loop.index0 }}" label="{{ rule.label }}" filter="{{ rule.filter }}"/>
{% endfor %}
</rules>
<symbols>
{% for rule in rules %}
<symbol type="line" name="{{ loop.index0 }}" alpha="1" clip_to_extent="1">
<layer class="SimpleLine" enabled="1" pass="0">
<Option type="Map">
  <Option type="QString" name="line_color" value="{{ rule.colour }}"/>
  <Option type="QString" name="line_width" value="{{ 1.2 if rule.width else 0.15 }}"/>
  <Option type="QString" name="line_width_unit" value="MM"/>
  <Option type="QString" name="offset_unit" value="MM"/>
  <Option type="QString" name="capstyle" value="flat"/>
  <Option type="QString" name="joinstyle" value="round"/>
</Option>
{% if rule.width %}
<data_defined_properties><Option type="Map">
<Option type="Map" name="properties">
{{ property("outlineWidth", rule.width) }}
{{ property("offset", rule.offset) }}
</Option>
<Option type="QString" name="type" value="collection"/>
</Option></data_defined_properties>
{% endif %}
</layer>
</symbol>
{% endfor %}
</symbols>
{% if order %}<orderby><orderByClause asc="1" nullsFirst="1">{{ order }}</orderByClause></orderby>{% endif %}
</renderer-v2>
</qgis>
